"""The batch systems, a table row each: the commands that submit, watch and cancel a job."""

import os
import re
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.clusters.pool import JobState
from pipeline.errors import SetupError
from pipeline.execution.cluster import Fate

__all__ = ["SCHEDULERS", "Listed", "Scheduler", "call", "with_driver_job"]

_COMMAND_SECONDS = 45
_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_")
"""A user's defaults for these commands could hide our jobs from them."""


@dataclass(frozen=True, slots=True)
class Listed:
    """A job as the batch system lists it."""

    name: str
    state: JobState


@dataclass(frozen=True, slots=True)
class Scheduler:
    """What the pool needs of a batch system, beyond the job script that dask-jobqueue writes."""

    cluster_class: str
    """Its name in `dask_jobqueue`."""
    submit: Callable[[Path], list[str]]
    """The command that reads a script from standard input and logs the job to the given file."""
    test: tuple[str, ...]
    """The command that checks such a script without queueing it."""
    cancel: tuple[str, ...]
    jobs: Callable[[], dict[str, Listed]]
    """The user's jobs by id, with those that ended a short while ago."""

    def send(self, script: str, log: Path) -> str:
        """Submit a script, and give the job's id."""
        answer = call(self.submit(log), script)
        if found := re.search(r"^\D*?(\d+)\S*$", answer, flags=re.MULTILINE):
            return found[1]
        raise SetupError(f"no job id in the batch system's answer: {answer.strip()!r}")

    def cancel_named(self, jobs: Sequence[str], name: str) -> None:
        """Cancel the jobs whose ids, which get reused, still go with this name."""
        with suppress(SetupError):
            listed = self.jobs()
            if ours := [job for job in jobs if job in listed and listed[job].name == name]:
                call([*self.cancel, *ours])

    def state_of(self, job: str) -> JobState | None:
        """Give a job's state, or None if the batch system cannot be asked from here."""
        try:
            listed = self.jobs()
        except SetupError:
            return None
        return (
            listed[job].state if job in listed else JobState("ended", fate=Fate(f"job {job} ended"))
        )


def call(command: Sequence[str], script: str = "") -> str:
    """Run one of the batch system's commands, or raise `SetupError` with its own words."""
    try:
        done = subprocess.run(
            command,
            input=script,
            env={
                name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)
            },
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # a Ctrl-C must not hide the id of a job just submitted
        )
    except FileNotFoundError:
        raise SetupError(
            f"`{command[0]}` was not found. Run this on a login node, or use --cluster local."
        ) from None
    except subprocess.TimeoutExpired:
        raise SetupError(f"`{command[0]}` gave no answer in {_COMMAND_SECONDS} s.") from None
    if done.returncode:
        words = (done.stderr or done.stdout).strip().replace("\n", "\n    ")
        raise SetupError(f"`{command[0]}` refused:\n    {words}")
    return done.stdout


def with_driver_job(status: dict[str, Any], logs: Path) -> dict[str, Any]:
    """Add to a folder's status what has become of a submitted driver that has not started."""
    run = status["run"]
    if run["state"] == "submitted" and run["scheduler"] in SCHEDULERS:
        job = SCHEDULERS[run["scheduler"]].state_of(run["driver_job"])
        if job and job.phase == "ended":
            cause = f"the driver never started: {job.fate.cause}. See {logs / 'driver.log'}"
            run |= {"state": "stopped", "message": cause}
        else:
            reason = f" ({job.reason})" if job and job.reason else ""
            run["message"] = f"as job {run['driver_job']}{reason}"
    return status


_SLURM_ENDS = {
    "TIMEOUT": "reached its walltime",
    "DEADLINE": "reached its deadline",
    "OUT_OF_MEMORY": "ran out of memory",
    "CANCELLED": "was cancelled",
    "PREEMPTED": "was pre-empted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "COMPLETED": "ended",
    "FAILED": "failed",
}
_SLURM_BLAMELESS = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


def _sbatch(log: Path) -> list[str]:
    # SLURM expands % in this name, unless there is a backslash in it.
    special = "\\" if "\\" in str(log) else "%"
    name = str(log).replace(special, 2 * special)
    logging = [f"--output={name}", f"--error={name}", "--open-mode=append"]
    return ["sbatch", "--parsable", "--no-requeue", *logging]


def _squeue() -> dict[str, Listed]:
    columns = "JobID:|,State:|,exit_code:|,Reason:|,Name:"
    command = ["squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}"]
    listed = {}
    for line in call([*command, f"--Format={columns}"]).splitlines():
        if len(fields := [field.strip() for field in line.split("|", 4)]) == 5:
            job, state, status, reason, name = fields
            listed[job] = Listed(name, _slurm_state(job, state, status, reason))
    return listed


def _slurm_state(job: str, state: str, status: str, reason: str) -> JobState:
    if state in ("PENDING", "CONFIGURING"):
        return JobState("queued", "" if reason == "None" else reason)
    if state not in _SLURM_ENDS:
        return JobState("running")
    code, number = divmod(int(status), 256) if status.isdigit() else (0, 0)
    cause = f"job {job} {_SLURM_ENDS[state]} ({state})"
    if state == "FAILED" and number == 9:
        cause += " by SIGKILL, most likely for want of memory"
    elif state == "FAILED":
        cause += f" by signal {number}" if number else f" with status {code}"
    own_exit = state == "COMPLETED" or (state == "FAILED" and number != 9)
    return JobState("ended", fate=Fate(cause, state in _SLURM_BLAMELESS, own_exit))


SCHEDULERS = {
    "slurm": Scheduler(
        cluster_class="SLURMCluster",
        submit=_sbatch,
        test=("sbatch", "--test-only"),
        cancel=("scancel", "--quiet"),
        jobs=_squeue,
    ),
}
