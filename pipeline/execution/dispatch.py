"""The driver's loop: hands each worker one task at a time, and deals with those that are lost.

Dask carries the tasks, but does not choose or retry them. It would blame a task for every
cancelled job, and give up on a long solve that is making progress.
"""

import math
import queue
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from distributed import Client, KilledWorker

from pipeline.errors import RunStopped
from pipeline.execution.board import Board
from pipeline.execution.cluster import Cluster, Fate, Supply
from pipeline.execution.crew import Crew, Member
from pipeline.execution.tracker import Tracker
from pipeline.execution.worker import dismiss, perform_all
from pipeline.planning.costs import WORKER_BYTES
from pipeline.planning.plan import Task
from pipeline.store.arrays import checkpoint_step
from pipeline.tasks.run import Outcome, Run
from pipeline.words import counted, size

__all__ = ["Dispatcher"]

_ATTEMPTS = 4
"""A task that loses this many workers in a row, without progress, has failed."""
_BATCH_SECONDS = 0.25
"""Tasks that are quicker than this travel together, to save the round trips."""
_HOPELESS = 1.5
"""A task that is estimated at this multiple of a worker's memory is not even tried."""
_TICK_SECONDS = 0.05
_NEWS_SECONDS = 2.0
"""How long word that a task has begun may be on its way."""
_OUTCOME_SECONDS = 10.0
"""How long outcomes may lag behind the end of their future."""


@dataclass(slots=True)
class _Assignment:
    member: Member
    tasks: list[Task]
    """Those without an outcome yet; the first is running."""
    future: Any
    since: float = field(default_factory=time.monotonic)
    progress: dict[str, Any] = field(default_factory=dict)
    has_begun: bool = False
    over_since: float = math.inf


class Dispatcher:
    """Runs the tasks of one or more plans on one cluster."""

    def __init__(
        self, client: Client, supply: Supply, resources: Cluster, run: Run, tracker: Tracker
    ) -> None:
        self._client, self._supply, self._resources = client, supply, resources
        self._run, self._tracker = run, tracker
        self._crew = Crew(client, supply, run, tracker.note)
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._board = Board(())
        self._busy: dict[str, _Assignment] = {}
        self._lost: list[_Assignment] = []
        self._strikes: Counter[str] = Counter()
        self._false_starts: Counter[str] = Counter()
        self._marks: dict[str, tuple[int, int]] = {}
        self._slowness = 1.0
        client.subscribe_topic(run.id, lambda event: self._events.put(event[1]))

    def work_off(
        self, tasks: list[Task], stopped: Callable[[], bool], extend: Callable[[Board], None]
    ) -> None:
        """`extend` may add tasks to the board, whenever none is ready."""
        self._board = Board(tasks)
        self._tracker.begin(self._board)
        while not stopped():
            if not self._board.ready:
                extend(self._board)
            if not self._board:
                return
            self._crew.refresh()
            self._find_losses()
            self._withdraw()
            self._assign()
            self._tend()
            if self._tracker.is_due():
                jobs = self._supply.job_ids()
                self._tracker.update(self._running(), self._workers(), jobs)
            with suppress(queue.Empty):
                self._receive(self._events.get(timeout=_TICK_SECONDS))
                while True:
                    self._receive(self._events.get_nowait())

    def close(self) -> None:
        """Leave a scheduler that lives on as it was found."""
        if not self._supply.is_ours and self._client.status == "running":
            with suppress(OSError, TimeoutError, ValueError):
                self._client.unsubscribe_topic(self._run.id)
                if workers := list(self._crew.members):
                    self._client.run(dismiss, self._run.store, workers=workers, on_error="ignore")
        self._busy.clear()

    def _tend(self) -> None:
        members = self._crew.members.values()
        idle = [member.name for member in members if member.address not in self._busy]
        demand = len(self._busy) + len(self._lost) + self._board.ready
        # A cluster that scales by itself counts a resting worker as a useful one.
        demand += min(len(self._crew.resting - self._busy.keys()), demand)
        self._supply.tend(demand, {member.name for member in members}, idle)

    def _assign(self) -> None:
        members = [m for m in self._crew.members.values() if m.address not in self._crew.resting]
        idle = [member for member in members if member.address not in self._busy]
        largest = max((member.memory for member in members), default=0)
        while task := self._board.peek():
            if task.peak_bytes > _HOPELESS * self._resources.memory:
                self._tracker.fail(self._board.take(), _too_large(task, self._resources.memory))
                continue
            fitting = (each for each in idle if each.memory >= min(task.peak_bytes, largest))
            if (member := next(fitting, None)) is None or not self._has_room(task):
                return
            tasks = self._batch(share=self._board.ready // (2 * len(members)))
            parcel = [(each, self._tracker.ledger.of(each.subject)) for each in tasks]
            future = self._client.submit(
                # Bound here, so that Dask does not search the arguments for futures.
                partial(perform_all, self._run.id, parcel),
                self._resources.threads or member.threads,
                self._strikes[task.id] > 0,
                # One group of keys: the scheduler remembers every group for good.
                key=("tadm", self._run.id, time.monotonic_ns()),
                workers=[member.address],
            )
            self._busy[member.address] = _Assignment(member, list(tasks), future)
            idle.remove(member)

    def _has_room(self, task: Task) -> bool:
        """Local workers share one machine's memory."""
        if not self._busy:
            return True
        in_use = sum(each.tasks[0].peak_bytes for each in self._busy.values())
        return in_use + task.peak_bytes < 0.8 * self._resources.shared_memory

    def _batch(self, share: int) -> list[Task]:
        tasks = [self._board.take()]
        seconds = tasks[0].seconds
        while len(tasks) < share and (task := self._board.peek()):
            seconds += task.seconds
            if seconds * self._slowness > _BATCH_SECONDS or self._strikes[task.id]:
                break
            tasks.append(self._board.take())
        return tasks

    def _receive(self, event: dict[str, Any]) -> None:
        running = (each for each in self._busy.values() if each.tasks[0].id == event["task"])
        assignment = next(running, None)
        if assignment is None or assignment.member.address != event["worker"]:
            return  # from a worker given up as lost; the next attempt finds what it saved
        assignment.has_begun = True
        if "outcome" not in event:
            assignment.progress = dict(event["progress"])
            return
        task, outcome = assignment.tasks.pop(0), Outcome(**event["outcome"])
        assignment.since, assignment.progress = time.monotonic(), {}
        if not assignment.tasks:
            del self._busy[assignment.member.address]
        if outcome.fatal:
            raise RunStopped(outcome.fatal)
        self._slowness += 0.1 * (outcome.seconds / task.seconds - self._slowness)
        self._tracker.settle(task, outcome)

    def _withdraw(self) -> None:
        """Take back the tasks that a resting worker has not begun. One that has begun goes on."""
        for address in self._crew.resting & self._busy.keys():
            assignment = self._busy[address]
            if not assignment.has_begun and time.monotonic() - assignment.since > _NEWS_SECONDS:
                self._busy.pop(address).future.cancel()
                for task in assignment.tasks:
                    self._board.put_back(task)

    def _find_losses(self) -> None:
        now = time.monotonic()
        for address, assignment in list(self._busy.items()):
            future = assignment.future
            if future.status == "error" and not isinstance(future.exception(), KilledWorker):
                del self._busy[address]
                for task in assignment.tasks:
                    self._tracker.fail(task, f"its worker could not run it: {future.exception()!r}")
                continue
            if future.status != "pending":  # its outcomes come first, unless they never will
                assignment.over_since = min(assignment.over_since, now)
            if address not in self._crew.members or now - assignment.over_since > _OUTCOME_SECONDS:
                assignment.since, assignment.future = now, None
                self._lost.append(self._busy.pop(address))
                self._crew.doubt(address)
        for assignment in list(self._lost):
            # The job's end tells the cause, and by then its checkpoint is written.
            if fate := self._supply.fate(assignment.member.name, now - assignment.since):
                self._lost.remove(assignment)
                self._retry(assignment.tasks, self._excused(assignment, fate))

    def _excused(self, lost: _Assignment, fate: Fate) -> Fate:
        """Dask retires workers whose task has not begun. But a task may also die that quickly."""
        if self._supply.is_ours or lost.has_begun:
            return fate
        self._false_starts[lost.tasks[0].id] += 1
        return replace(fate, blameless=self._false_starts[lost.tasks[0].id] <= _ATTEMPTS)

    def _retry(self, tasks: list[Task], fate: Fate) -> None:
        task, store = tasks[0], self._run.store
        saved = store.read_afresh(task.subject).items.get(task.subject, {})
        mark = checkpoint_step(store, task.subject), len(saved)
        earlier = self._marks.get(task.id, (-1, 0))
        self._marks[task.id] = max(mark[0], earlier[0]), max(mark[1], earlier[1])
        if self._marks[task.id] != earlier:
            self._strikes[task.id] = 0
        elif not fate.blameless:
            self._strikes[task.id] += 1
        if self._strikes[task.id] >= _ATTEMPTS:
            self._tracker.fail(task, _verdict(task, fate))
            tasks = tasks[1:]
        else:
            self._tracker.note(f"lost the worker of {task.label}: {fate.cause}. It will go on.")
        for each in tasks:
            self._board.put_back(each)

    def _running(self) -> list[dict[str, Any]]:
        return [
            {
                "what": each.tasks[0].label,
                "worker": each.member.name,
                "seconds": round(time.monotonic() - each.since, 1),
                "sweep": None,
                "objective": None,
            }
            | each.progress
            for each in self._busy.values()
        ]

    def _workers(self) -> str:
        resting = f"{len(self._crew.resting)} paused or retired" if self._crew.resting else ""
        parts = counted(len(self._crew.members), "worker"), resting, self._supply.describe()
        return ", ".join(filter(None, parts))


def _too_large(task: Task, memory: float) -> str:
    return (
        f"it needs about {size(task.peak_bytes + WORKER_BYTES)} of memory, and a worker has "
        f"{size(memory)}. Give a worker more, or lower D."
    )


def _verdict(task: Task, fate: Fate) -> str:
    if "walltime" in fate.cause:
        mend = "Raise the walltime."
    else:
        needs = size(task.peak_bytes + WORKER_BYTES)
        mend = f"If memory is the cause (it needs about {needs}), give a worker more, or lower D."
    return (
        f"lost its worker {_ATTEMPTS} times without progress; the last time, {fate.cause}. {mend}"
    )
