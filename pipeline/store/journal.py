"""What the driver notes for others to read: the failures, and the state of the latest run."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from pipeline.store.files import DamagedFile, read_sealed, replacing, write_sealed
from pipeline.store.folder import Store

__all__ = [
    "Failure",
    "RunState",
    "append_failures",
    "forget_failures",
    "read_failures",
    "read_run_state",
    "write_run_state",
]


@dataclass(frozen=True, slots=True)
class Failure:
    """Why an item has no value."""

    subject: str
    item: str
    label: str
    cause: str
    traceback: str = ""
    blocked: bool = False
    """It was not tried, because something that it needs had failed."""


@dataclass(slots=True)
class RunState:
    """The latest run, as its driver last saw it."""

    id: str = ""
    state: str = "running"
    """Or submitted, finished, interrupted or stopped."""
    message: str = ""
    workers: str = ""
    running: list[dict[str, Any]] = field(default_factory=list)
    jobs: list[str] = field(default_factory=list)
    """The workers' jobs, so that the next driver can cancel what a dead one left."""
    job_name: str = ""
    driver_job: str | None = None
    scheduler: str | None = None
    """The batch system that knows these jobs."""


def append_failures(store: Store, failures: Iterable[Failure]) -> None:
    with (store.root / "failures.jsonl").open("ab") as file:
        file.write(_lines(failures))


def read_failures(store: Store) -> dict[tuple[str, str], Failure]:
    """Give the failures by subject and item. A torn line is passed over: its item is pending."""
    failures = {}
    with suppress(FileNotFoundError):
        for line in (store.root / "failures.jsonl").read_bytes().splitlines():
            with suppress(ValueError, TypeError):
                failure = Failure(**json.loads(line))
                failures[failure.subject, failure.item] = failure
    return failures


def forget_failures(store: Store, retried: Iterable[tuple[str, str]]) -> None:
    """Make the items that are about to be tried again pending."""
    path = store.root / "failures.jsonl"
    failures = read_failures(store)
    for key in retried:
        failures.pop(key, None)
    if not failures:
        path.unlink(missing_ok=True)
        return
    with replacing(path, store.scratch) as file:
        file.write(_lines(failures.values()))


def write_run_state(store: Store, state: RunState) -> None:
    write_sealed(store.root / "run.json", store.scratch, asdict(state), durable=False)


def read_run_state(store: Store) -> RunState | None:
    try:
        content = read_sealed(store.root / "run.json")
    except DamagedFile:
        return None
    return None if content is None else RunState(**content)


def _lines(failures: Iterable[Failure]) -> bytes:
    return "".join(json.dumps(asdict(failure)) + "\n" for failure in failures).encode()
