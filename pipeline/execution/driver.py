"""One run from start to end: take the folder, plan, start a cluster, compute, write the cube."""

import math
import secrets
import signal
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.campaign import Campaign
from pipeline.errors import RunStopped, SetupError
from pipeline.execution.board import Board
from pipeline.execution.cluster import Cluster, Supply
from pipeline.execution.inline import is_small, work_off_inline
from pipeline.execution.signals import deferred_signals
from pipeline.execution.tracker import Display, Tally, Tracker
from pipeline.planning.costs import Estimator
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.points import Points, expand
from pipeline.planning.selection import Selection, Selectors, select
from pipeline.planning.steering import Steering
from pipeline.store.axes import check_letter_case
from pipeline.store.disk import disk_trouble, is_there
from pipeline.store.files import remove
from pipeline.store.folder import Store
from pipeline.store.journal import (
    RunState,
    forget_failures,
    read_failures,
    read_run_state,
    write_run_state,
)
from pipeline.store.lock import holding
from pipeline.store.manifest import read_fingerprints, write_manifest
from pipeline.store.status import Survey
from pipeline.tasks.run import Run
from pipeline.words import counted
from tadm_core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

__all__ = ["Finished", "Order", "drive"]

_Cell = tuple[str, str]

_CHECKPOINT_SECONDS = 300.0
_PLANNING_SHARE = 0.2
"""Of the driver's time, at most, while there is work to watch over."""
_STALE_SECONDS = 1.0
"""How long the next choice is put off while saved results cannot be seen yet."""
_ROUNDS = 20
"""Damaged tensors come to light only when they are read, and each time need a new plan."""


@dataclass(frozen=True)
class Order:
    """A run that has been checked, and for which nothing has been written or started."""

    campaign: Campaign
    menu: Points
    """All that the campaign asks for or, with an accuracy or a budget, could."""
    store: Store
    resources: Cluster
    only: Selection
    redo: Selection
    checkpoint_seconds: float
    redo_before: float = math.inf
    """Lets the successor of a submitted driver finish a `redo` without beginning it anew."""

    @classmethod
    def checked(
        cls,
        campaign: Campaign,
        store: Store,
        resources: Cluster,
        only: Selectors = None,
        redo: Selectors = None,
        checkpoint_seconds: float | None = None,
    ) -> "Order":
        if checkpoint_seconds is None:
            checkpoint_seconds = min(_CHECKPOINT_SECONDS, resources.walltime / 4)
        if not checkpoint_seconds > 0:
            raise InputError(f"--checkpoint-every is {checkpoint_seconds}. Give seconds above 0.")
        points = expand(campaign, read_fingerprints(store, campaign.to_json()))
        check_letter_case(store, points.manifest)
        chosen = select("--only", only, points.manifest), select("--redo", redo, points.manifest)
        return cls(campaign, points, store, resources, *chosen, checkpoint_seconds)

    @cached_property
    def steering(self) -> Steering | None:
        goal = self.campaign.goal
        return Steering(self.campaign, goal, self.menu, self.store) if goal else None

    def points(self, failed: Collection[_Cell] = ()) -> Points:
        """What is asked for by now. An accuracy or a budget asks for more as results come in."""
        return self.steering.points(failed) if self.steering else self.menu

    def plan(self, points: Points | None = None, skip: Collection[_Cell] = ()) -> Plan:
        store = self.store if self.campaign.goal else None
        estimator = Estimator(self.campaign, self.menu.pricing, store)
        selection = self.only, self.redo, self.redo_before, skip
        return make_plan(points or self.points(), self.store, estimator, *selection)


@dataclass(frozen=True, slots=True)
class Finished:
    survey: Survey
    cube: "xr.Dataset"
    tally: Tally
    seconds: float


def drive(order: Order, display: Display) -> Finished:
    """Compute what the folder lacks. A stop signal is delivered once the cube is written."""
    store, started = order.store, time.monotonic()
    state = RunState(id=f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")
    order.resources.prepare(store, state, display.note)
    tracker = Tracker(store, state, display)
    try:
        with deferred_signals() as signals, holding(store), _accounted(store, state, signals):
            points = order.points()
            _take_over(order, points, state)
            plan = _fresh_plan(order, points, tracker)
            known = Survey(points.manifest, plan.contents, read_failures(store))
            try:
                if plan.tasks and not signals:
                    _compute(order, plan, tracker, signals)
                    _announced(order, tracker)
            except BaseException:
                with suppress(OSError):
                    _collect(store)
                raise
            found, cube = _collect(store, None if plan.tasks or plan.damaged else known)
            if signals:
                tracker.note(f"stopped. What is done is in {store.cube}; run again to go on.")
            else:
                tracker.ledger.audit(found)
    except SetupError as error:
        if tracker.tally.tasks:
            raise RunStopped(str(error)) from error
        raise
    return Finished(found, cube, tracker.tally, time.monotonic() - started)


def _collect(store: Store, found: Survey | None = None) -> "tuple[Survey, xr.Dataset]":
    from pipeline.results import collect  # xarray is slow to load, and a plan does without

    return collect(store, found)


@contextmanager
def _accounted(store: Store, state: RunState, signals: list[int]) -> Iterator[None]:
    """Leave word of how the run ended, for a user who was not there."""
    try:
        yield
        state.state = "interrupted" if signals else "finished"
        state.message = f"by {signal.Signals(signals[0]).name}" if signals else ""
    except Exception as error:
        state.state, state.message = "stopped", disk_trouble(error, store.root) or str(error)
        raise
    finally:
        state.running = []
        with suppress(OSError):
            write_run_state(store, state)


def _take_over(order: Order, points: Points, state: RunState) -> None:
    """Clear away what an earlier driver left, and announce this campaign."""
    store, earlier = order.store, read_run_state(order.store)
    order.campaign.objects.keep(store)
    write_manifest(store, points.manifest, points.fingerprints)
    order.resources.clear(store, earlier or RunState())
    write_run_state(store, state)
    store.clear_scratch()


def _compute(order: Order, plan: Plan, tracker: Tracker, signals: list[int]) -> None:
    def stopped() -> bool:
        return bool(signals)

    not_before = order.redo_before if math.isfinite(order.redo_before) else 0.0
    campaign = order.campaign.for_workers(order.store)
    run = Run(tracker.state.id, order.store, campaign, order.checkpoint_seconds, not_before)
    if not campaign.goal and is_small(plan.tasks, order.resources):
        tracker.note(f"{counted(len(plan.tasks), 'task')}, too quick to be worth any workers")
        if work_off_inline(plan.tasks, order.resources, run, tracker, stopped) or signals:
            return
        plan = _fresh_plan(order, order.points(), tracker)
    if not is_there(order.store.cube):
        _collect(order.store)
    tracker.announce(plan.tasks, order.resources)
    # Dask is loaded only when there is something for it to compute.
    from pipeline.execution.dispatch import Dispatcher

    with ExitStack() as stack:
        client, supply = stack.enter_context(_started(order, tracker))
        dispatcher = Dispatcher(client, supply, order.resources, run, tracker)
        stack.callback(dispatcher.close)
        for _ in range(_ROUNDS):
            dispatcher.work_off(plan.tasks, stopped, _Extender(order, plan, tracker, stopped))
            if signals or not tracker.is_undone:
                break
            tracker.ledger.wait(stopped)
            plan = _fresh_plan(order, _announced(order, tracker), tracker)
        else:
            raise RunStopped(
                f"files in {order.store.root} keep getting damaged or lost. Check the disk."
            )
    tracker.ledger.wait(stopped)


@contextmanager
def _started(order: Order, tracker: Tracker) -> "Iterator[tuple[Client, Supply]]":
    """Run the cluster, and leave word of any job that it could not end."""
    supply = None
    try:
        with order.resources.start(order.store, tracker.state.id, tracker.note) as (client, supply):
            yield client, supply
    finally:
        tracker.state.jobs = supply.job_ids() if supply else []


def _announced(order: Order, tracker: Tracker) -> Points:
    """Give what is asked for by now, and let the folder know."""
    points = order.points(tracker.failed)
    if order.campaign.goal:
        write_manifest(order.store, points.manifest, points.fingerprints)
    return points


class _Extender:
    """Puts on the board what an accuracy or a budget chooses next."""

    def __init__(
        self, order: Order, plan: Plan, tracker: Tracker, stopped: Callable[[], bool]
    ) -> None:
        self._order, self._tracker, self._stopped = order, tracker, stopped
        self._planned = {item.cell for task in plan.tasks for item in task.all_items}
        self._settled, self._due = tracker.tally.tasks, 0.0

    def __call__(self, board: Board) -> None:
        order, tracker, began = self._order, self._tracker, time.monotonic()
        is_due = tracker.tally.tasks > self._settled and (began > self._due or not board)
        if order.campaign.goal and is_due:
            # A choice made on a stale view would take finished work for lacking, and stop short.
            if not board:
                tracker.ledger.wait(self._stopped)
            elif not tracker.ledger.is_visible():
                self._due = time.monotonic() + _STALE_SECONDS
                return
            plan = order.plan(_announced(order, tracker), self._planned | tracker.failed)
            cells = {item.cell for task in board.add(plan.tasks) for item in task.all_items}
            forget_failures(order.store, cells)
            self._planned |= cells
            self._settled = tracker.tally.tasks
            self._due = began + (time.monotonic() - began) / _PLANNING_SHARE


def _fresh_plan(order: Order, points: Points, tracker: Tracker) -> Plan:
    """Plan, and remove whatever would mislead the workers or `tadm status`."""

    def discard(paths: Iterable[Path]) -> None:
        for path in paths:
            aside = order.store.set_aside(path)
            text = f"{path} is damaged, and was moved to {aside}. It is computed again."
            tracker.note(text, matters=True)

    discard(tracker.damaged)
    if tracker.is_undone:
        order.campaign.objects.keep(order.store)
    tracker.damaged.clear()
    tracker.is_undone = False
    store, plan = order.store, order.plan(points, tracker.failed)
    discard(plan.damaged)
    forget_failures(store, (item.cell for task in plan.tasks for item in task.all_items))
    unfinished = {task.subject for task in plan.tasks if task.maker}
    for subject in store.checkpointed() - unfinished:
        if subject in plan.contents.tensor_bytes and is_there(store.tensors(subject)):
            remove(store.checkpoint(subject))
    return plan
