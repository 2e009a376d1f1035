"""Keeps the books of a run: the failures, the state that `tadm status` reads, and the display."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pipeline.execution.board import Board
from pipeline.execution.cluster import Cluster
from pipeline.execution.ledger import Ledger
from pipeline.planning.plan import Task, too_large
from pipeline.quantities.table import TABLE
from pipeline.store.disk import disk_trouble
from pipeline.store.folder import Store
from pipeline.store.journal import Failure, RunState, append_failures, write_run_state
from pipeline.tasks.run import Outcome
from pipeline.words import counted

__all__ = ["Display", "Snapshot", "Tally", "Tracker"]

_UPDATE_SECONDS = 0.5
_FAILURES_SHOWN = 20
_TRUST_IN_THE_PLAN = 0.05
"""The plan counts as much as this share of the work, done at the planned pace."""
_UNWRITTEN_UPDATES = 120
"""A minute's worth. Until then, the next update makes up for one that failed."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """How far a run has come."""

    settled: int
    total: int
    failed: int
    share: float
    """Of the estimated work."""
    running: list[dict[str, Any]]
    workers: str
    seconds_left: float = 0.0
    """For the tasks that are planned. An accuracy or a budget may add more."""


class Display(Protocol):
    def note(self, text: str, *, matters: bool = False) -> None:
        """What `matters` reaches even those who want no progress."""

    def show(self, snapshot: Snapshot) -> None: ...


@dataclass(slots=True)
class Tally:
    """What a run has done."""

    tasks: int = 0
    solved: int = 0
    failed_tasks: int = 0
    busy_seconds: float = 0.0


class Tracker:
    def __init__(self, store: Store, state: RunState, display: Display) -> None:
        self.state, self.tally = state, Tally()
        self.failed: set[tuple[str, str]] = set()
        self.damaged: set[Path] = set()
        """Inputs that workers found damaged."""
        self.is_undone = False
        """Some task lacked an input, and was left for the next plan."""
        self.ledger = Ledger(store)
        self._unwritten = 0
        self._store, self._display = store, display
        self._board = Board(())
        self._updated = self._began = -math.inf

    def note(self, text: str, *, matters: bool = False) -> None:
        self._display.note(text, matters=matters)

    def announce(self, tasks: list[Task], resources: Cluster) -> None:
        """Say what is about to be done where, and name what will not fit."""
        self.note(f"{counted(len(tasks), 'task')} on {resources}")
        for line in too_large(tasks, resources.memory):
            self.note(line)

    def begin(self, board: Board) -> None:
        self._board, self._began = board, time.monotonic()

    def settle(self, task: Task, outcome: Outcome) -> None:
        """Book a task's outcome, and release what waited for it."""
        self.tally.tasks += 1
        self.tally.solved += outcome.solved and outcome.made
        self.tally.busy_seconds += outcome.seconds
        for text in outcome.notes:
            self.note(text)
        self.ledger.enter(task.subject, outcome.saved)
        self.is_undone |= outcome.is_undone
        if outcome.damaged:
            self.damaged.add(Path(outcome.damaged))
        unmade = task.maker is not None and task.maker.key in outcome.failed
        failures = [
            Failure(*item.cell, item.label, *outcome.failed[item.key], unmade and index > 0)
            for index, item in enumerate(task.all_items)
            if item.key in outcome.failed
        ]
        # A check that fails leaves a warning in the cube, and the run goes on as a success.
        if any(TABLE[i.row].kind != "check" for i in task.all_items if i.key in outcome.failed):
            self.tally.failed_tasks += 1
            if self.tally.failed_tasks <= _FAILURES_SHOWN:
                self.note(f"failed: {failures[0].label}: {failures[0].cause}")
        cause = failures[0].cause if unmade else None
        failures += self._board.settle(task, made=outcome.made, enough=outcome.enough, cause=cause)
        if failures:
            self.failed.update((failure.subject, failure.item) for failure in failures)
            append_failures(self._store, failures)

    def fail(self, task: Task, cause: str) -> None:
        self.settle(task, Outcome(failed={item.key: (cause, "") for item in task.all_items}))

    def is_due(self) -> bool:
        return time.monotonic() - self._updated >= _UPDATE_SECONDS

    def update(self, running: list[dict[str, Any]], workers: str, jobs: list[str]) -> None:
        self.state.running, self.state.workers, self.state.jobs = running, workers, jobs
        self._write_state()
        self._display.show(
            Snapshot(
                settled=self._board.total - len(self._board),
                total=self._board.total,
                failed=self.tally.failed_tasks,
                share=1 - self._board.seconds_left / self._board.seconds,
                running=self.state.running,
                workers=self.state.workers,
                seconds_left=self._seconds_left(),
            )
        )
        self._updated = time.monotonic()

    def _seconds_left(self) -> float:
        """By the plan at first, and more and more by the pace of this run."""
        board, running = self._board, self.state.running
        if not running:
            self._began = time.monotonic() if board.seconds_left >= board.seconds else self._began
            return 0.0  # nobody knows when workers will come
        busy = [each["seconds"] for each in running]
        prior = _TRUST_IN_THE_PLAN * board.seconds
        spent = (time.monotonic() - self._began) * len(busy) - sum(busy)
        pace = (max(spent, 0.0) + prior) / (board.seconds - board.seconds_left + prior)
        whole = pace * board.seconds_left
        return float(max(whole - sum(busy), whole / 4) / len(busy))

    def _write_state(self) -> None:
        try:
            write_run_state(self._store, self.state, patient=False)
            self._unwritten = 0
        except OSError as error:
            if disk_trouble(error, self._store.root):
                raise
            self._unwritten += 1
            if self._unwritten == _UNWRITTEN_UPDATES:
                self.note(f"`tadm status` is out of date, since run.json fails: {error}")
