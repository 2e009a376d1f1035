"""Where a campaign is to run, as plain values that are checked before anything starts."""

import math
import os
from dataclasses import dataclass
from typing import Any

from pipeline.errors import SetupError
from pipeline.execution.jobqueue import JobQueue, read_jobqueue, walltime_seconds
from pipeline.execution.schedulers import SCHEDULERS
from pipeline.words import counted, duration, size

__all__ = ["Batch", "External", "Local", "Resources", "choose"]


@dataclass(frozen=True, slots=True)
class Local:
    """Worker processes on this machine."""

    workers: int
    threads: int
    memory: float
    """In bytes, for all workers together."""

    def __str__(self) -> str:
        each = counted(self.threads, "thread")
        return f"up to {counted(self.workers, 'local worker')} with {each} each"


@dataclass(frozen=True, slots=True)
class Batch:
    """Worker jobs in a batch queue."""

    workers: int
    queue: JobQueue

    @property
    def threads(self) -> int:
        return self.queue.threads

    @property
    def memory(self) -> float:
        return self.queue.memory

    def __str__(self) -> str:
        jobs = counted(self.workers, f"{self.queue.scheduler.upper()} job")
        walltime = duration(walltime_seconds(self.queue.walltime))
        return (
            f"up to {jobs}, each {counted(self.threads, 'core')}, {size(self.memory)}, {walltime}"
        )


@dataclass(frozen=True, slots=True)
class External:
    """Somebody else's Dask cluster, by a client or by its scheduler's address."""

    client: Any = None
    address: str | None = None
    tls: tuple[str | None, str | None, str | None] = (None, None, None)
    """The files of the authority, the client's certificate and its key."""
    threads: int | None = None
    """By default as many as a worker has."""
    memory: float = math.inf

    def __str__(self) -> str:
        return f"the Dask scheduler at {self.address}" if self.address else "the client's cluster"


Resources = Local | Batch | External


def choose(
    *,
    cluster: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    jobqueue: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    tls: tuple[str | None, str | None, str | None] = (None, None, None),
    client: Any = None,
) -> Resources:
    """Refuse options that conflict, and fill in the defaults."""
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and (not isinstance(count, int) or count < 1):
            raise SetupError(f"--{name} is {count!r}. Give a whole number of at least 1.")
    if any(tls) and scheduler is None:
        raise SetupError("the --tls options belong to --scheduler. Other clusters make their own.")
    if scheduler is not None or client is not None:
        if cluster or workers or jobqueue:
            raise SetupError(
                "a running scheduler brings its own workers. "
                "Leave out --cluster, --workers and --jobqueue."
            )
        return External(client, scheduler, tls, threads)
    cluster = (cluster or ("slurm" if jobqueue else "local")).lower()
    if cluster == "local":
        if jobqueue:
            raise SetupError("--jobqueue sets up a batch queue. Leave it out, or --cluster local.")
        return _local(workers, threads or 1)
    if cluster not in SCHEDULERS:
        raise SetupError(f"unknown cluster {cluster!r}. Use local or {', '.join(SCHEDULERS)}.")
    if threads:
        raise SetupError("a job's threads are its `cores` in the jobqueue file. Omit --threads.")
    queue = read_jobqueue(jobqueue or "dask-jobqueue.yaml", cluster)
    return Batch(workers or queue.max_jobs, queue)


def _local(workers: int | None, threads: int) -> Local:
    # Both honour the limits of a container or a batch job, and take a second to import.
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return Local(workers or max(CPU_COUNT // threads, 1), threads, MEMORY_LIMIT)
