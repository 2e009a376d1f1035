"""Workers as child processes on this machine.

They are started as commands, not through `multiprocessing`, so a script that calls
`pipeline.run` needs no ``__main__`` guard, and the pool sees how each one ended.
"""

import logging
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from distributed import Client, LocalCluster

from pipeline.clusters.dask_setup import (
    LOOPBACK_DASHBOARD,
    secured,
    worker_arguments,
    worker_environment,
)
from pipeline.clusters.pool import JobState, Pool
from pipeline.execution.cluster import Fate, Note, Supply
from pipeline.execution.worker import CHILD_FLAG
from pipeline.store.folder import Store

__all__ = ["local_cluster"]

_CHECKPOINT_SECONDS = 20


@contextmanager
def local_cluster(
    workers: int, threads: int, store: Store, run: str, note: Note
) -> Iterator[tuple[Client, Supply]]:
    """Start a scheduler on loopback, and give the means to start its workers."""
    with (
        secured(store.root) as (security, tls_arguments),
        tempfile.TemporaryDirectory(prefix="tadm-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tls://",
            security=security,
            dashboard_address=LOOPBACK_DASHBOARD,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [
            *(sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address),
            *("--no-nanny", "--nthreads", "1", "--host", "127.0.0.1", "--protocol", "tls"),
            *("--local-directory", scratch, *worker_arguments(), *tls_arguments),
        ]
        path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
        environment = worker_environment(threads) | {"PYTHONPATH": path, CHILD_FLAG: "1"}
        launcher = _Processes(command, dict(os.environ) | environment)
        store.logs.mkdir(exist_ok=True)
        with closing(Pool(launcher, workers, store.logs, run, note)) as pool:
            yield client, pool


class _Processes:
    poll_seconds = (0.1, 0.5)
    idle_seconds = math.inf

    def __init__(self, command: list[str], environment: dict[str, str]) -> None:
        self._command, self._environment = command, environment
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, log: Path) -> str:
        with log.open("wb") as output:
            child = subprocess.Popen(
                [*self._command, "--name", name],
                env=self._environment,
                stdin=subprocess.PIPE,  # closes when the driver dies, and the worker follows
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for the driver
            )
        self._children[str(child.pid)] = child
        return str(child.pid)

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        return {job: _state(self._children[job]) for job in jobs}

    def stop(self, jobs: Collection[str], *, wait: bool = False) -> None:
        for job in jobs:
            self._children[job].terminate()
        deadline = time.monotonic() + _CHECKPOINT_SECONDS
        for child in self._children.values() if wait else ():
            with child:
                try:
                    child.wait(max(deadline - time.monotonic(), 0))
                except subprocess.TimeoutExpired:
                    child.kill()


def _state(child: subprocess.Popen[bytes]) -> JobState:
    code = child.poll()
    if code is None:
        return JobState("running")
    if code == -signal.SIGKILL:
        cause = "its process was killed (SIGKILL), most likely for want of memory"
    elif code < 0:
        cause = f"its process ended by signal {-code} ({signal.strsignal(-code)})"
    else:
        cause = f"its process exited with status {code}"
    return JobState("ended", fate=Fate(cause, code == -signal.SIGTERM, own_exit=code >= 0))
