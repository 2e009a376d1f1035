"""Work that takes less time than starting a cluster is done by the driver itself."""

import time
from collections.abc import Callable

from pipeline.errors import RunStopped
from pipeline.execution.board import Board
from pipeline.execution.cluster import Cluster
from pipeline.execution.tracker import Tracker
from pipeline.planning.plan import Task
from pipeline.tasks.checkpoints import Abandoned, News
from pipeline.tasks.run import Run, blas_threads, perform

__all__ = ["is_small", "work_off_inline"]

_MOST_BYTES = 2e8
"""A task that ran out of memory here would take the driver with it."""
_OVERRUN = 2


def is_small(tasks: list[Task], resources: Cluster) -> bool:
    is_quick = sum(task.seconds for task in tasks) < resources.inline_seconds
    return is_quick and all(task.peak_bytes < _MOST_BYTES for task in tasks)


def work_off_inline(
    tasks: list[Task], resources: Cluster, run: Run, tracker: Tracker, stopped: Callable[[], bool]
) -> bool:
    """Tell whether all is done. Work that outlasts its estimate is left at a checkpoint."""
    board, deadline = Board(tasks), time.monotonic() + _OVERRUN * resources.inline_seconds
    tracker.begin(board)

    def report(_: News | None = None) -> None:
        if stopped() or time.monotonic() > deadline:
            raise Abandoned
        if tracker.is_due():
            tracker.update([], "no workers", [])

    with blas_threads(resources.threads or 1):
        while board:
            try:
                report()
                task = board.take()
                outcome = perform(run, task, report, hurry=False, earlier={})
            except Abandoned:
                return False
            if outcome.fatal:
                raise RunStopped(outcome.fatal)
            tracker.settle(task, outcome)
    return not tracker.is_undone
