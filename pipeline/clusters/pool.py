"""Keeps as many worker jobs going as the work needs, and finds out why each one ended.

A job is one process with one worker, on this machine or in a batch queue. Dask's own scaling
neither replaces a dead job nor notices one that cannot start, so the pool asks the launcher.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from pipeline.errors import SetupError
from pipeline.execution.cluster import Fate

__all__ = ["JobState", "Launcher", "Pool"]

_FAILED_STARTS = 3
_KILLED_STARTS = 25
_START_SECONDS = 600
"""How long a running job may take to connect."""
_PAUSE_SECONDS = 300
_RETRY_SECONDS = 30
_REFUSAL_SECONDS = 900
"""How long a batch system may refuse new jobs in mid-run before the driver gives up."""
_SUBMISSIONS_AT_ONCE = 8
_FATE_SECONDS = 40
"""How long a lost worker's job may take to end."""


_VANISHED = Fate("its worker vanished")


@dataclass(frozen=True, slots=True)
class JobState:
    phase: Literal["queued", "running", "ended"]
    reason: str = ""
    """Why it is still queued."""
    fate: Fate = _VANISHED


class Launcher(Protocol):
    """Starts and stops jobs, and knows them by id."""

    poll_seconds: tuple[float, float]
    """How often to ask for states while a change is expected, and otherwise."""
    idle_seconds: float
    """How long a job that is not needed is kept."""

    def start(self, name: str, log: Path) -> str:
        """Start a job whose worker is called `name`, or raise `SetupError`."""

    def states(self, jobs: Collection[str]) -> Mapping[str, JobState]:
        """Give the state of each job, or nothing if that cannot be known right now."""

    def stop(self, jobs: Collection[str], *, wait: bool = False) -> None:
        """End jobs by SIGTERM, which lets them write a checkpoint."""


@dataclass(slots=True)
class _Job:
    id: str
    log: Path
    state: JobState = JobState("queued")
    running_since: float = math.inf
    joined: bool = False


class Pool:
    """Up to `maximum` jobs, each known by the name of its worker."""

    is_ours = True

    def __init__(
        self, launcher: Launcher, maximum: int, logs: Path, prefix: str, note: Callable[[str], None]
    ) -> None:
        self.maximum = maximum
        self._launcher, self._logs, self._prefix, self._note = launcher, logs, prefix, note
        self._jobs: dict[str, _Job] = {}
        self._stopped: set[str] = set()
        self._fates: dict[str, Fate] = {}
        self._started = 0
        self._ever_joined = False
        self._bad_starts: Counter[bool] = Counter()
        self._last_bad_start = ""
        self._polled = self._changed = self._next_start = -math.inf
        self._surplus_since = self._refused_since = math.inf

    def job_ids(self) -> list[str]:
        return [job.id for job in self._jobs.values()]

    def fate(self, name: str, waited: float) -> Fate | None:
        """Tell why a worker's job ended, or None while it has not."""
        if waited > _FATE_SECONDS:
            self.dismiss(name, Fate(f"worker {name} vanished"))
        if name in self._jobs:
            self._changed = time.monotonic()
        return self._fates.get(name)

    def has_ended(self, name: str) -> bool:
        return name in self._fates

    def describe(self) -> str:
        """Say what the jobs without a worker are doing, if there are any."""
        counts = Counter(
            f"queued ({job.state.reason})" if job.state.reason else "starting"
            for job in self._jobs.values()
            if not job.joined
        )
        return ", ".join(f"{count} {what}" for what, count in counts.items())

    def tend(self, demand: int, present: Collection[str], idle: Collection[str]) -> None:
        """Follow `demand`, given the workers that are connected and those without work.

        Raises `SetupError` when no worker is left and none can be had.
        """
        now = time.monotonic()
        for name in present:
            if name in self._jobs and not self._jobs[name].joined:
                self._jobs[name].joined = self._ever_joined = True
                self._bad_starts.clear()
        if any(job.joined and name not in present for name, job in self._jobs.items()):
            self._changed = now
        eager, calm = self._launcher.poll_seconds
        if now - self._polled >= (eager if now - self._changed < 60 else calm):
            self._poll(now)
        wanted = min(demand, self.maximum)
        self._release(len(self._jobs) - wanted, idle, now)
        if self._may_start(now):
            self._top_up(wanted - len(self._jobs), now)

    def dismiss(self, name: str, fate: Fate) -> None:
        """End a job that is of no more use."""
        if job := self._jobs.pop(name, None):
            self._launcher.stop([job.id])
            self._stopped.add(job.id)
            self._fates[name] = fate

    def reject(self, name: str, cause: str) -> None:
        """End a job whose worker cannot do the work, as one that failed to start."""
        self.dismiss(name, Fate(cause))
        self._failed_start(f"a worker cannot be used: {cause}", own_exit=True)

    def close(self) -> None:
        self._launcher.stop([*self.job_ids(), *self._stopped], wait=True)
        self._jobs.clear()

    def _may_start(self, now: float) -> bool:
        """After failed starts, wait for the jobs that are running. If there are none, give up."""
        failed, killed = self._bad_starts[True], self._bad_starts[False]
        if failed < (_FAILED_STARTS if self._ever_joined else 1) and killed < _KILLED_STARTS:
            return now >= self._next_start
        if any(job.joined for job in self._jobs.values()):  # perhaps one node is broken
            self._bad_starts.clear()
            self._next_start = now + _PAUSE_SECONDS
        elif not any(job.state.phase == "running" for job in self._jobs.values()):
            raise SetupError(self._last_bad_start)
        return False

    def _poll(self, now: float) -> None:
        self._polled = now
        states = self._launcher.states(self.job_ids()) if self._jobs else {}
        for name, job in list(self._jobs.items()):
            job.state = states.get(job.id, job.state)
            fate = job.state.fate
            if job.state.phase == "ended":
                del self._jobs[name]
                self._fates[name] = fate
                if not job.joined and not fate.blameless:
                    cause = f"a worker could not start: {fate.cause}. {_last_words(job.log)}"
                    self._failed_start(cause, own_exit=fate.own_exit)
            elif job.state.phase == "running" and not job.joined:
                job.running_since = min(job.running_since, now)
                if now - job.running_since > _START_SECONDS:
                    late = f"job {job.id} has not connected after {_START_SECONDS} s"
                    self.reject(name, f"{late}. {_last_words(job.log)}")

    def _failed_start(self, cause: str, *, own_exit: bool) -> None:
        self._bad_starts[own_exit] += 1
        self._last_bad_start = cause
        if self._ever_joined:
            self._note(cause)

    def _release(self, surplus: int, idle: Collection[str], now: float) -> None:
        self._surplus_since = min(self._surplus_since, now) if surplus > 0 else math.inf
        if now - self._surplus_since > self._launcher.idle_seconds:
            waiting = [name for name, job in reversed(self._jobs.items()) if not job.joined]
            for name in [*waiting, *idle][:surplus]:
                self.dismiss(name, Fate("its job was released", blameless=True))

    def _top_up(self, missing: int, now: float) -> None:
        for _ in range(min(missing, _SUBMISSIONS_AT_ONCE)):
            name = f"{self._prefix}-{self._started + 1}"
            log = self._logs / f"{name}.log"
            try:
                self._jobs[name] = _Job(self._launcher.start(name, log), log)
            except SetupError as error:
                if self._refused_since == math.inf and self._started:
                    self._note(f"{error}\nTrying again every {_RETRY_SECONDS} s.")
                self._refused_since = now if self._jobs else min(self._refused_since, now)
                if not self._started or now - self._refused_since > _REFUSAL_SECONDS:
                    raise
                self._next_start = now + _RETRY_SECONDS
                return
            self._started += 1
            self._changed, self._refused_since = now, math.inf


def _last_words(log: Path) -> str:
    try:
        lines = log.read_text(errors="replace").strip().splitlines()
    except OSError:
        return (
            f"It left no log at {log}, so its node probably does not see that folder. "
            "Choose an output folder on a shared file system."
        )
    if not lines:
        return f"Its log {log} is empty."
    return f"Its log {log} ends:\n" + "\n".join(f"    {line}" for line in lines[-12:])
