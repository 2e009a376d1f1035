"""What has come of some tasks, in the form in which the driver books it."""

from dataclasses import dataclass, field

from pipeline.planning.board import Board
from pipeline.planning.plan import Task
from pipeline.quantities.table import TABLE
from pipeline.store.journal import Failure
from pipeline.tasks.run import Outcome

__all__ = ["Account", "Tally", "failure_of"]


@dataclass(slots=True)
class Tally:
    """What a run, or a part of it, has done."""

    tasks: int = 0
    solved: int = 0
    failed_tasks: int = 0
    busy_seconds: float = 0.0

    def add(self, other: "Tally") -> None:
        self.tasks += other.tasks
        self.solved += other.solved
        self.failed_tasks += other.failed_tasks
        self.busy_seconds += other.busy_seconds


@dataclass(slots=True)
class Account:
    tally: Tally = field(default_factory=Tally)
    failures: list[Failure] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    """A line for each task that has failed."""
    tried: set[tuple[str, str]] = field(default_factory=set)
    """The cells that were computed or have failed. This run does not plan them again."""
    troubles: Outcome = field(default_factory=Outcome)
    """The notes and the mishaps of all outcomes together."""

    def settle(self, board: Board, task: Task, outcome: Outcome, *, is_echo: bool = False) -> None:
        """Enter a task's outcome, and release what waited for it.

        An echo repeats a failure that has been told before.
        """
        self.tally.add(Tally(1, outcome.solved and outcome.made, 0, outcome.seconds))
        self.troubles.notes += outcome.notes
        self.troubles.discarded += outcome.discarded
        self.troubles.damaged = self.troubles.damaged or outcome.damaged
        self.troubles.fatal = self.troubles.fatal or outcome.fatal
        self.troubles.is_undone |= outcome.is_undone
        unmade = task.maker is not None and task.maker.key in outcome.failed
        failures = [
            Failure(
                *item.cell, item.label, *outcome.failed[item.key], unmade and index > 0, item.where
            )
            for index, item in enumerate(task.all_items)
            if item.key in outcome.failed
        ]
        # A check that fails leaves a warning in the cube, and the run goes on as a success.
        rows = (TABLE[item.row] for item in task.all_items if item.key in outcome.failed)
        if not is_echo and any(row.kind != "check" for row in rows):
            self.tally.failed_tasks += 1
            self.complaints.append(f"failed: {failures[0].label}: {failures[0].cause}")
        cause = failures[0].cause if unmade else None
        failures += board.settle(task, made=outcome.made, enough=outcome.enough, cause=cause)
        self.failures += failures
        self.tried.update((failure.subject, failure.item) for failure in failures)
        self.tried.update(() if outcome.is_undone else (item.cell for item in task.all_items))


def failure_of(task: Task, cause: str, traceback: str = "") -> Outcome:
    """Give the outcome of a task that is not even tried."""
    return Outcome(failed={item.key: (cause, traceback) for item in task.all_items})
