"""For a campaign with an accuracy or a budget: which of all possible items are to be computed.

The choice is replayed from the records each time, so it needs no state of its own in the folder.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypeVar

from pipeline.campaign import Campaign
from pipeline.planning.costs import Estimator
from pipeline.planning.narrowing import has_stalled, width
from pipeline.planning.points import Extent, Item, Points, expand, with_duration
from pipeline.quantities.rows import LOWER, OPERATOR, SITES
from pipeline.quantities.table import TABLE
from pipeline.store.folder import Contents, Store, Values
from pipeline.store.journal import read_failures
from pipeline.store.manifest import Manifest, Where
from tadm_core.answers.figures import Figures, Rung, from_long_time
from tadm_core.answers.routes import Evidence
from tadm_core.answers.strategy import (
    DURATIONS,
    OUTRIGHT,
    Goal,
    Step,
    Track,
    choose,
    harder,
    seconds,
)
from tadm_core.checks.outright import Facts
from tadm_core.checks.short import Sample
from tadm_core.reference.limits import LONG_TIME
from tadm_core.timescales import Scales, resolved_time

__all__ = ["Steering", "manifest_of"]

_Cell = tuple[str, str]
_T = TypeVar("_T", Facts, Sample, Scales)
_MET = 1e-7
"""Bounds this close have met, as far as their rounding lets them."""


@dataclass
class _Known:
    """What all ledgers read."""

    contents: Contents = field(default_factory=Contents)
    closed: set[Any] = field(default_factory=set)
    """The cells that have failed, and the cells and subjects that `target_q` spares."""


class _Ledger:
    """The steps of one Hamiltonian, state and tau, each with its items."""

    def __init__(
        self, campaign: Campaign, where: Where, known: _Known, estimator: Estimator
    ) -> None:
        self._campaign, self.where, self._known, self._estimator = campaign, where, known, estimator
        self.items: dict[Step, list[Item]] = defaultdict(list)
        self.operators: list[str] = []
        """Those that fit into this chain."""
        self.steps: list[Step] = []
        self.is_final = False

    @property
    def tracks(self) -> list[Track]:
        tracks: dict[tuple[str, int], list[Step]] = defaultdict(list)
        for step in sorted(self.items.keys() - {OUTRIGHT}):
            tracks[step.route, step.operator].append(step)
        order = ("short", "state", "operator", "long_time")
        return [tracks[key] for key in sorted(tracks, key=lambda key: order.index(key[0]))]

    def choose(self, goal: Goal) -> tuple[list[Step], bool]:
        return choose(self, goal)

    def cost(self, step: Step) -> tuple[float, float] | None:
        items = self.items[step]
        if step.route == "short":
            return self._estimator.checks.short(self.where, step.level)
        if step.route == "long_time":
            return self._estimator.checks.long_time(self.where, step.level)
        costs = [self._estimator.of(item) for item in items if TABLE[item.row].kind != "check"]
        return sum(cost.gflop for cost in costs), max(cost.peak_bytes for cost in costs)

    def status(self, step: Step) -> Literal["done", "pending", "failed"]:
        lacking = [item for item in self.items[step] if self._values(item) is None]
        if any(self._known.closed.isdisjoint((item.cell, item.subject)) for item in lacking):
            return "pending"
        return "failed" if lacking else "done"

    def sweeps(self, step: Step) -> int:
        solves = (item for item in self.items[step] if TABLE[item.row].kind == "point")
        return max((int((self._values(item) or {}).get("sweeps", 0)) for item in solves), default=0)

    def _values(self, item: Item) -> Values | None:
        return self._known.contents.get(*item.cell)

    def evidence(self, steps: Sequence[Step]) -> list[Evidence]:
        campaign, tau = self._campaign, self.where.get("tau", math.inf)
        figures = {n: Figures(self.where["L"], campaign.dimension, tau) for n in self.operators}
        found = [(item, self._values(item) or {}) for step in steps for item in self.items[step]]
        solves = {i.subject: v for i, v in found if TABLE[i.row].kind == "point"}
        scales = {i.where.get("operator"): _as(Scales, v) for i, v in found if "rate" in v}
        for item, values in found:
            if (own := figures.get(name := item.where.get("operator", ""))) is None:
                continue
            if item.row == "outright":
                own.facts = replace(_as(Facts, values), route=int(values["route"]))
            elif item.row == "short":
                own.samples.append(replace(_as(Sample, values), sites=int(values["sites"])))
            elif item.row == "long_time":
                run = (values[field] for field in ("expectation", "error", "duration"))
                own.long_time.append(from_long_time(*run))
            elif item.row == "expectation":
                own.rungs.append(_rung(item, solves[item.subject], scales.get(None), values))
            elif item.row == "expectation_heisenberg":
                own.operator_rungs.append(_rung(item, solves[item.subject], scales[name], values))
        return [own.evidence() for own in figures.values()]


class _OperatorLedger(_Ledger):
    """The rungs of one Hamiltonian, operator and tau, which are judged by their bounds."""

    def choose(self, goal: Goal) -> tuple[list[Step], bool]:
        steps, left, widths = [OUTRIGHT], goal.budget, list[float]()
        tau, of_potential = (
            self.where.get("tau", math.inf),
            "gauge_potential" in self._campaign.measure,
        )
        for step in self.tracks[0] if self.tracks else ():
            left -= seconds(self.cost(step) or (0, 0)) * harder(self.sweeps(steps[-1]))
            if left < 0 and widths:
                break
            steps.append(step)
            if (statuses := set(map(self.status, steps))) != {"done"}:
                return steps, "pending" not in statuses
            found = [(item, self._values(item) or {}) for s in steps for item in self.items[s]]
            widths.append(width(found, tau, of_potential=of_potential))
            if widths[-1] < max(goal.accuracy, _MET) or has_stalled(widths):
                break
        return steps, True


def _as(kind: type[_T], values: Values) -> _T:
    return kind(*(values[each.name] for each in fields(kind)))


def _rung(item: Item, solve: Values, scales: Scales | None, values: Values) -> Rung:
    size, time = item.size, math.nan
    if scales:
        figures = {"q": solve["q"], "norm_ratio": solve["norm_ratio"], "tau": size.tau}
        time = resolved_time(
            scales, method=size.method, of_state=item.row == "expectation", **figures
        )
    return Rung(size.method, size.D, solve["norm_ratio"], solve["q_tau"], time, values["value"])


class Steering:
    """`menu` holds all that the campaign could ask for."""

    def __init__(self, campaign: Campaign, goal: Goal, menu: Points, store: Store) -> None:
        self._campaign, self._goal, self._menu, self._store = campaign, goal, menu, store
        self._known, self._is_read = _Known(), False
        self._axes = [*campaign.model_axes, "L", "tau"]
        estimator = Estimator(campaign, menu.checks)
        self._ledgers: dict[tuple[Any, ...], _Ledger] = {}
        for item in menu.items:
            if item.row == "scales":
                self._ledgers[self._case(item.where)] = _Ledger(
                    campaign, item.where, self._known, estimator
                )
            elif item.row == "outright":
                self._ledgers[self._case(item.where)].operators.append(item.where["operator"])
        for item in menu.items:
            self._file(item)
        self._add_operators(estimator)

    def _add_operators(self, estimator: Estimator) -> None:
        """Each operator whose autocorrelation is enclosed has a budget of its own."""
        campaign = self._campaign
        for item in self._menu.items if campaign.has_bounds else ():
            row = TABLE[item.row]
            if "state" not in item.where and row.kind != "reference":
                for tau in [item.where["tau"]] if "tau" in item.where else campaign.taus or [None]:
                    where = item.where | ({"tau": tau} if tau else {})
                    new = _OperatorLedger(campaign, where, self._known, estimator)
                    ledger = self._ledgers.setdefault((*self._case(where), where["operator"]), new)
                    step = OUTRIGHT if row.kind == "check" else Step("operator", item.size.D)
                    ledger.items[step].append(item)

    def _case(self, where: Where) -> tuple[Any, ...]:
        return tuple(where.get(axis) for axis in (*self._axes, "state"))

    def _file(self, item: Item) -> None:
        """Give an item to the steps that it belongs to."""
        campaign, where = self._campaign, item.where
        for state in [where["state"]] if "state" in where else campaign.states:
            for tau in [where["tau"]] if "tau" in where else campaign.taus or [None]:
                if ledger := self._ledgers.get(self._case(where | {"state": state, "tau": tau})):
                    for step, own in self._steps(item, ledger.operators):
                        ledger.items[step].append(own)

    def _steps(self, item: Item, operators: list[str]) -> Iterator[tuple[Step, Item]]:
        campaign, row, size = self._campaign, TABLE[item.row], item.size
        if item.row == "short":
            yield Step("short", item.where[SITES]), item
        elif item.row == "long_time":
            for duration in DURATIONS:
                yield Step("long_time", duration), with_duration(item, duration)
        elif row.subject == LOWER:
            return
        elif row.kind == "check":
            yield OUTRIGHT, item
        elif row.subject == OPERATOR and not campaign.average_operators:
            yield Step("operator", size.D, operators.index(item.where["operator"])), item
        elif row.subject.is_average:
            is_second_best = (
                size.method.startswith("mpo_") and size.pure and row.subject != OPERATOR
            )
            if campaign.spec.methods or not is_second_best:
                yield Step("state", size.D), item

    def points(self, failed: Collection[_Cell] = ()) -> Points:
        """The campaign as far as its records show the way. Each call reads what may be new."""
        self._read(failed)
        for ledger in self._ledgers.values():
            if not ledger.is_final:
                ledger.steps, ledger.is_final = ledger.choose(self._goal)
        chosen, shown = set[_Cell](), []
        durations: dict[tuple[Any, ...], float] = {}
        for key, ledger in self._ledgers.items():
            chosen.update(item.cell for step in ledger.steps for item in ledger.items[step])
            own = [s for s in ledger.items if s in ledger.steps or ledger.status(s) == "done"]
            shown += own
            floor = [LONG_TIME] if "long_time" in self._campaign.reference else []
            levels = [step.level for step in own if step.route == "long_time"]
            durations[key] = max([*levels, *floor], default=LONG_TIME)

        def highest(*routes: str) -> int:
            return max((step.level for step in shown if step.route in routes), default=4)

        extent = Extent(
            math.inf if self._campaign.spec.D else highest("state", "operator"),
            highest("short"),
            lambda where: durations[self._case(where)],
        )
        points = expand(self._campaign, self._menu.fingerprints, extent, self._menu.checks)
        idle = {item.cell for item in points.items if not self._is_listed(item)} - chosen
        is_open = not all(ledger.is_final for ledger in self._ledgers.values())
        target = replace(points.manifest.target, idle=sorted(idle), is_open=is_open)
        # A shorter run of long_time is not shown once a longer one is stored, but it may be due.
        cells = {item.cell for item in points.items}
        hidden = [
            item
            for ledger in self._ledgers.values()
            for step in ledger.steps
            for item in ledger.items[step]
            if item.cell not in cells
        ]
        manifest = replace(points.manifest, target=target)
        return replace(points, manifest=manifest, items=points.items + hidden)

    def _is_listed(self, item: Item) -> bool:
        row = TABLE[item.row]
        is_named = row.kind == "reference" and row.when[0] in self._campaign.reference
        return is_named or row.kind == "preparation"

    def _read(self, failed: Collection[_Cell]) -> None:
        subjects = {
            item.subject
            for ledger in self._ledgers.values()
            for step in (ledger.steps if self._is_read else ledger.items)
            if not ledger.is_final
            for item in ledger.items[step]
            if self._known.contents.get(*item.cell) is None
        }
        self._known.contents.items.update(self._store.read(subjects).items)
        self._known.closed = {*failed, *self._menu.manifest.target.spared(self._known.contents)}
        self._is_read = True


def manifest_of(campaign: Campaign, store: Store) -> Manifest:
    """Lay out a campaign's results; under a goal, as far as the folder has come."""
    points = expand(campaign)
    if goal := campaign.goal:
        points = Steering(campaign, goal, points, store).points(read_failures(store))
    return points.manifest
