"""The worker's side of a run: what the driver calls, and what happens when the worker must end.

Workers that tadm starts load this module with ``--preload``. Everything goes back to the driver
as an event: fetching a future's result would hang if its worker died in between.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from types import FrameType
from typing import Any

from distributed import get_worker

from pipeline.planning.plan import Task
from pipeline.store.disk import look_again
from pipeline.store.folder import Store
from pipeline.store.journal import read_run_state
from pipeline.store.receipts import Receipt
from pipeline.tasks.checkpoints import Abandoned, News, abandon, save_all
from pipeline.tasks.run import Run, blas_threads, perform
from pipeline.versions import versions
from tadm_core.solver.progress import Progress

__all__ = ["CHILD_FLAG", "dask_setup", "dask_teardown", "dismiss", "introduce", "perform_all"]

CHILD_FLAG = "TADM_ENDS_WITH_STDIN"
"""Set in the environment of a worker that is the driver's child."""


def dask_setup(worker: Any) -> None:
    worker.tadm_owned = True
    if os.environ.pop(CHILD_FLAG, None):
        threading.Thread(target=_end_with_stdin, daemon=True).start()


def dask_teardown(worker: Any) -> None:
    """Dask would wait for the running task, whose driver is gone."""
    save_all()
    if _runs(worker):  # a failed start must end with its own words
        os._exit(0)


def introduce(run: Run, dask_worker: Any = None) -> dict[str, Any]:
    """Tell the driver who this worker is and what it sees, and get it ready for `run`."""
    store, state = run.store, None
    look_again(store.scratch, store.root.parent)
    if may_write := os.access(store.scratch, os.W_OK):
        state = read_run_state(store)
    _runs(dask_worker).pop(run.id, None)
    dismiss(store, dask_worker)  # what a dead driver left
    if threading.current_thread() is threading.main_thread():
        _save_on_sigterm(getattr(dask_worker, "tadm_owned", False))
    _runs(dask_worker)[run.id] = run
    return {
        "name": str(dask_worker.name),
        "version": versions()["tadm"],
        "sees_folder": may_write,
        "sees_run": state is not None and state.id == run.id,
        "threads": dask_worker.state.nthreads,
        "memory": dask_worker.memory_manager.memory_limit,
    }


def dismiss(store: Store, dask_worker: Any = None) -> None:
    """Forget this worker's runs in a folder, and make their solves save and give up."""
    runs = _runs(dask_worker)
    for run in [run for run in runs.values() if run.store == store]:
        abandon(runs.pop(run.id).id)


def perform_all(run_id: str, tasks: list[tuple[Task, Receipt]], threads: int, hurry: bool) -> None:
    """Do some tasks, and publish their progress and outcomes under the run's id."""
    worker = get_worker()
    if (run := _runs(worker).get(run_id)) is None:
        return  # restarted at the same address; the driver takes this silence for a loss

    def publish(task: Task, **news: Any) -> None:
        worker.log_event(run_id, {"task": task.id, "worker": worker.address, **news})

    def report(task: Task, progress: News) -> None:
        if worker.status.name in ("closing", "closed"):  # retired: its task is another's by now
            raise Abandoned
        if isinstance(progress, Progress):
            news = {"sweep": int(progress.sweep), "objective": float(progress.objective)}
        else:
            news = {} if progress.share is None else {"share": progress.share}
        publish(task, progress=news)

    publish(tasks[0][0], progress={})
    with blas_threads(threads):
        for task, earlier in tasks:
            try:
                outcome = perform(run, task, partial(report, task), hurry=hurry, earlier=earlier)
            except Abandoned:
                return
            publish(task, outcome=asdict(outcome))


def _runs(worker: Any) -> dict[str, Run]:
    """A run's campaign is sent once and kept here, since a scan's can be megabytes."""
    runs: dict[str, Run] = vars(worker).setdefault("tadm_runs", {})
    return runs


@cache
def _save_on_sigterm(owned: bool) -> None:
    previous: Callable[[int, FrameType | None], Any] | int | None = signal.getsignal(signal.SIGTERM)

    def handle(number: int, frame: FrameType | None) -> None:
        save_all()
        signal.signal(number, signal.SIG_DFL if owned or previous is None else previous)
        signal.raise_signal(number)

    signal.signal(signal.SIGTERM, handle)


def _end_with_stdin() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    save_all()
    os._exit(0)
