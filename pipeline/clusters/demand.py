"""Shows an adaptive Dask cluster how many workers could be busy.

The driver hands out one task a worker, so the scheduler sees none of those that wait. In their
place it gets stand-ins, which need a resource that no worker has. Dask's own scaling does the rest.
"""

import itertools
import math
from contextlib import suppress
from typing import Any

import dask.config
from distributed import Client

__all__ = ["Demand"]

_NAME = "wanted_by_tadm"
_DURATION = "30 days"
"""Dask asks for a worker for each `target_duration` of work, and at most one for each task."""
_MOST = 2000
"""Stand-ins at a time, and so the threads by which the wish can be ahead of the cluster."""


class Demand:
    def __init__(self, client: Client, run: str) -> None:
        self._client, self._run = client, run
        self._stand_ins: list[Any] = []
        self._numbers = itertools.count()
        setting = {f"distributed.scheduler.default-task-durations.{_NAME}": _DURATION}
        with suppress(Exception):  # a scheduler that runs no code for us only grows more slowly
            client.run_on_scheduler(dask.config.set, setting)

    def show(self, wanted: int, busy: int) -> None:
        """Ask for `wanted` workers, of which `busy` have a real task."""
        threads = list(self._client.nthreads().values()) or [1]
        # Dask counts a task for each thread, where we give all of them to one.
        count = math.floor(wanted * sum(threads) / len(threads)) - busy if wanted > busy else 0
        count = min(count, _MOST)
        self._stand_ins = [each for each in self._stand_ins if each.status == "pending"][:count]
        while len(self._stand_ins) < count:
            key = (_NAME, self._run, next(self._numbers))
            self._stand_ins.append(self._client.submit(abs, 0, key=key, resources={_NAME: 1}))

    def close(self) -> None:
        self._stand_ins.clear()
