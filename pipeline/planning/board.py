"""Which tasks may start, in which order, and what a failure takes with it."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterable

from pipeline.planning.plan import Task, apart_from
from pipeline.planning.points import BELOW, Item
from pipeline.store.journal import Failure

__all__ = ["Board"]


class Board:
    """Tasks are ready once all they wait for is settled. The longest chain goes first.

    A chain that has begun keeps its place, so that one worker tends to climb a whole ladder.
    Under a budget the cheapest task goes first.
    """

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._open: dict[str, Task] = {}
        self._waits: dict[str, int] = {}
        self._followers: dict[str, list[Task]] = {}
        self._ready: list[tuple[float, int, Task]] = []
        self._order = itertools.count()
        self._absent: dict[str, str | None] = {}
        self._enough: set[str] = set()
        self.busy: Counter[str] = Counter()
        """The number of open tasks of each subject that has any."""
        self.released: list[str] = []
        """The subjects whose last task was closed. Whoever wants to know empties this."""
        self.total, self.seconds, self.seconds_left = 0, 0.0, 0.0
        self.add(tasks)

    def add(self, tasks: Iterable[Task]) -> list[Task]:
        """Take on a plan's tasks, and give those taken. A subject that is in work must wait."""
        taken = apart_from(tasks, self.busy)
        for task in taken:
            self._open[task.id], self._waits[task.id] = task, len(task.after)
            self.busy[task.subject] += 1
            self._absent.pop(task.id, None)
            for earlier in task.after:
                self._followers.setdefault(earlier, []).append(task)
            if not task.after:
                self.put_back(task)
        seconds = sum(task.seconds for task in taken)
        self.total += len(taken)
        self.seconds += seconds
        self.seconds_left += seconds
        return taken

    def __len__(self) -> int:
        """The number of tasks that are not settled."""
        return len(self._open)

    @property
    def ready(self) -> int:
        return len(self._ready)

    def peek(self) -> Task | None:
        return self._ready[0][2] if self._ready else None

    def take(self) -> Task:
        return heapq.heappop(self._ready)[2]

    def put_back(self, task: Task) -> None:
        rank = task.seconds if task.is_budgeted else -task.priority
        heapq.heappush(self._ready, (rank, next(self._order), task))

    def settle(
        self, task: Task, *, made: bool, enough: bool = False, cause: str | None = None
    ) -> list[Failure]:
        """Close a task, and give the items that can no longer be computed.

        If it has not `made` its tensors and there is no `cause`, all that needs them is left for
        a later plan without a word. If its rung is `enough`, the higher ones are dropped.
        """
        if enough:
            self._enough.add(task.subject)
        if task.maker and not made:
            self._absent[task.subject] = cause and f"it needs {task.label}, which failed: {cause}"
        blocked: list[Failure] = []
        closing = [task]
        while closing:
            closed = self._open.pop(closing.pop().id)
            self.seconds_left -= closed.seconds
            self.busy[closed.subject] -= 1
            if not self.busy[closed.subject]:
                del self.busy[closed.subject]
                self.released.append(closed.subject)
            for follower in self._followers.pop(closed.id, ()):
                self._waits[follower.id] -= 1
                if self._waits[follower.id] == 0:
                    follower.priority = max(follower.priority, closed.priority)
                    if self._trim(follower, blocked):
                        self.put_back(follower)
                    else:
                        closing.append(follower)
        return blocked

    def _trim(self, task: Task, blocked: list[Failure]) -> bool:
        """Drop the items that lack an input, and tell whether anything is left."""

        def lacks(item: Item) -> str | None:
            return next((key for key in item.inputs.values() if key in self._absent), None)

        if task.maker and task.maker.inputs.get(BELOW) in self._enough:
            self._absent[task.subject] = None
        elif task.maker and (key := lacks(task.maker)):
            self._absent[task.subject] = self._absent[key]
        for item in task.all_items:
            if (key := lacks(item)) and (cause := self._absent[key]):
                blocked.append(Failure(*item.cell, item.label, cause, "", True, item.where))
        task.items = [item for item in task.items if not lacks(item)]
        return task.subject not in self._absent if task.maker else bool(task.items)
