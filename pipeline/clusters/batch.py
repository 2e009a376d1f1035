"""Workers as batch jobs. dask-jobqueue runs the scheduler and writes each job's script."""

import importlib
import logging
import shlex
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from distributed import Client

from pipeline.clusters.dask_setup import (
    LOOPBACK_DASHBOARD,
    secured,
    worker_arguments,
    worker_environment,
)
from pipeline.clusters.jobqueue import JobQueue
from pipeline.clusters.pool import JobState, Pool
from pipeline.clusters.slurm import SCHEDULERS, Scheduler, call
from pipeline.errors import SetupError
from pipeline.execution.cluster import Note, Supply
from pipeline.store.folder import Store

__all__ = ["batch_cluster", "check_script", "job_script"]

_DRIVER_SIDE = ("name", "log_directory", "shared_temp_directory", "scheduler_options")
_DRAIN_SECONDS = 20


@contextmanager
def batch_cluster(
    queue: JobQueue, workers: int, store: Store, run: str, note: Note
) -> Iterator[tuple[Client, Supply]]:
    """Start a scheduler, and give the means to start worker jobs for it."""
    with secured(queue.options.get("shared_temp_directory", store.root)) as (security, tls):
        try:
            cluster = _cluster_class(queue)(
                security=security,
                scheduler_options=_scheduler_options(queue),
                silence_logs=logging.CRITICAL,
                **_job_options(queue),
            )
        except (RuntimeError, ValueError, OSError) as error:
            cause = error.__cause__ or error
            raise SetupError(f"the scheduler cannot start: {cause}. See {queue.path}.") from None
        with cluster, Client(cluster, set_as_default=False) as client:
            address = cluster.scheduler.contact_address or cluster.scheduler_address

            def script(name: str) -> str:
                return _worker_script(queue, address, name, tls)

            logs = queue.options.get("log_directory", store.logs)
            logs.mkdir(parents=True, exist_ok=True)
            launcher = _Jobs(SCHEDULERS[queue.scheduler], script)
            with closing(Pool(launcher, workers, logs, run, note)) as pool:
                yield client, pool


def job_script(queue: JobQueue, body: str, **changes: Any) -> str:
    """Give a script with a worker job's header and prologue, but for `changes`."""
    options = _job_options(queue) | changes
    job = _cluster_class(queue).job_cls(**options)
    return "\n".join([job.shebang, job.job_header, *options["job_script_prologue"], body, ""])


def check_script(queue: JobQueue, script: str) -> None:
    """Ask the batch system whether it would take `script`. Dask would only log a refusal."""
    try:
        call(SCHEDULERS[queue.scheduler].test, script)
    except SetupError as error:
        raise SetupError(f"{error}\nThe job is set up in {queue.path}.") from None


def _cluster_class(queue: JobQueue) -> Any:
    # The import would make Ctrl-C exit with status 0, and fail outside the main thread.
    with patch("signal.signal"):
        module = importlib.import_module("dask_jobqueue")
    return getattr(module, SCHEDULERS[queue.scheduler].cluster_class)


def _scheduler_options(queue: JobQueue) -> dict[str, Any]:
    options: dict[str, Any] = dict(queue.options.get("scheduler_options", {}))
    host, _, port = options.get("dashboard_address", LOOPBACK_DASHBOARD).rpartition(":")
    return options | {"dashboard_address": f"{host or '127.0.0.1'}:{port}"}


def _job_options(queue: JobQueue) -> dict[str, Any]:
    """Give dask-jobqueue's arguments for one process with one task and all of the job's cores."""
    options = {key: value for key, value in queue.options.items() if key not in _DRIVER_SIDE}
    prologue = [
        f"eval {shlex.quote(line)} || {{ echo {shlex.quote(f'this prologue line failed: {line}')}"
        " >&2; exit 1; }"
        for line in options.get("job_script_prologue", ())
    ]
    fixed = {"cores": 1, "processes": 1, "job_cpu": queue.threads, "nanny": False}
    defaults = {"death_timeout": 30, "job_name": queue.job_name}
    return defaults | options | fixed | {"job_script_prologue": prologue}


def _worker_script(queue: JobQueue, address: str, name: str, tls: list[str]) -> str:
    options = _job_options(queue)
    unshared = f"this node cannot read {tls[1]}. Choose an output folder on a shared file system."
    options["job_script_prologue"] += [
        f"test -r {shlex.quote(tls[1])} || {{ echo {shlex.quote(unshared)} >&2; exit 1; }}",
        *(f"export {key}={value}" for key, value in worker_environment(queue.threads).items()),
    ]
    # Without `exec`, the job would be over as soon as its shell died of a SIGTERM.
    options["python"] = f"exec {options.get('python', shlex.quote(sys.executable))}"
    options["worker_extra_args"] = [
        *options.get("worker_extra_args", ()),
        *map(shlex.quote, worker_arguments() + tls),
    ]
    job = _cluster_class(queue).job_cls(shlex.quote(address), name, protocol="tls", **options)
    return str(job.job_script())


class _Jobs:
    poll_seconds = (1.0, 15.0)
    idle_seconds = 10.0

    def __init__(self, scheduler: Scheduler, script: Callable[[str], str]) -> None:
        self._scheduler, self._script = scheduler, script

    def start(self, name: str, log: Path) -> str:
        script = self._script(name)
        (log.parent / "worker-job.sh").write_text(script)
        return self._scheduler.send(script, log)

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        try:
            listed = self._scheduler.jobs()
        except SetupError:  # a busy controller says nothing about the jobs
            return {}
        return {job: listed[job].state if job in listed else JobState("ended") for job in jobs}

    def stop(self, jobs: Collection[str], *, wait: bool = False) -> None:
        if not jobs:
            return
        with suppress(SetupError):  # their workers end by themselves when the scheduler does
            call([*self._scheduler.cancel, *jobs])
        deadline = time.monotonic() + _DRAIN_SECONDS
        while wait and time.monotonic() < deadline:
            if all(state.phase == "ended" for state in self.states(jobs).values()):
                return
            time.sleep(0.3)
