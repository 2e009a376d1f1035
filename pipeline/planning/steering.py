"""For a campaign with an accuracy or a budget: which of all possible items are to be computed.

The core's budget loop makes the choice. It is replayed from the records each time, so it needs no
state of its own in the folder.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pipeline.campaign import Campaign
from pipeline.planning.books import LISTED, Books, Known, is_read
from pipeline.planning.costs import Estimator
from pipeline.planning.points import Extent, Item, Points, expand
from pipeline.quantities.rows import OPERATOR
from pipeline.quantities.table import TABLE
from pipeline.store.folder import Store
from pipeline.store.journal import read_failures
from pipeline.store.manifest import Manifest, Where
from tadm_core.answers.facts import Facts, Setting
from tadm_core.answers.ledger import Ledger, Track
from tadm_core.answers.route import Route, Step
from tadm_core.answers.strategy import Course, Goal, choose, least_budget
from tadm_core.routes import ROUTES
from tadm_core.routes.bounds import Bounds, Enclosure
from tadm_core.routes.operator_ladder import OperatorLadder
from tadm_core.routes.state_ladder import StateLadder

__all__ = ["Steering", "manifest_of"]

_Cell = tuple[str, str]
_Key = tuple[Any, ...]


@dataclass
class _Case:
    """One Hamiltonian and tau, with one state or one averaged operator. It has its own budget."""

    where: Where
    books: Books
    ledger: Ledger
    tracks: list[Track]
    """Those that it may have, whatever its state turns out to be."""
    course: Course = field(default_factory=lambda: Course([]))

    def shown(self) -> Iterator[tuple[Route[Any], Step]]:
        """Give the steps that are chosen, and those that an earlier budget has left."""
        chosen = set(self.course.steps)
        for track in self.tracks:
            for step in (step for step in track.steps if self.books.items(step)):
                if step in chosen or self.books.is_stored(step):
                    yield track.route, step


class Steering:
    """`menu` holds all that the campaign could ask for."""

    def __init__(self, campaign: Campaign, goal: Goal, menu: Points, store: Store) -> None:
        self._campaign, self._menu, self._store = campaign, menu, store
        needs_rungs = campaign.measure or campaign.average_operators
        self._goal = replace(goal, wanted=(StateLadder.name,) if needs_rungs else ())
        self._known, self._is_read = Known(), False
        self._estimator = Estimator(campaign, menu.pricing, store)
        self._cases: dict[_Key, _Case] = {}
        self._add_states()
        self._add_operators()

    def points(self, failed: Collection[_Cell] = ()) -> Points:
        """Give the campaign as far as its records show the way. Each call reads what may be new."""
        self._read(failed)
        for case in self._cases.values():
            if not case.course.is_final:
                case.course = choose(case.ledger, self._goal)
        due = [i for c in self._cases.values() for s in c.course.steps for i in c.books.items(s)]
        menu = self._menu
        points = expand(self._campaign, menu.fingerprints, self._extent(), menu.pricing)
        idle = {i.cell for i in points.items if not self._is_listed(i)} - {i.cell for i in due}
        is_open = not all(case.course.is_final for case in self._cases.values())
        target = replace(points.manifest.target, idle=sorted(idle), is_open=is_open)
        needed = [(c.where, c.course.needed) for c in self._cases.values() if c.course.needed]
        manifest = replace(points.manifest, target=target, shortfalls=needed)
        # A shorter run of long_time is not shown once a longer one is stored, but it may be due.
        cells = {item.cell for item in points.items}
        hidden = [item for item in due if item.cell not in cells]
        return replace(points, manifest=manifest, items=points.items + hidden)

    def routes(self) -> dict[str, tuple[Route[Any], int]]:
        """Give each route that some state may take, with its highest level."""
        found: dict[str, tuple[Route[Any], int]] = {}
        for case in (case for case in self._cases.values() if "state" in case.where):
            for track in (track for track in case.tracks if case.books.items(track.steps[0])):
                highest = found.get(track.route.name, (track.route, 0))[1]
                found[track.route.name] = track.route, max(highest, track.steps[-1].level)
        return {each.name: found[each.name] for each in ROUTES if each.name in found}

    def shortfalls(self) -> Iterator[tuple[Where, float]]:
        """Give the cases for which the budget is, or will be, too small, with what each needs."""
        for case in (case for case in self._cases.values() if "state" in case.where):
            needed = case.course.needed if case.course.is_final else least_budget(case.ledger)
            if needed > self._goal.budget:
                yield case.where, needed

    def _key(self, where: Where, last: str) -> _Key:
        return (last, *(where.get(axis) for axis in (*self._campaign.model_axes, "L", "tau", last)))

    def _places(self, where: Where, last: str, values: Collection[str]) -> Iterator[Where]:
        """Give the cases that an item serves: several, if it lacks tau or the axis `last`."""
        common = {axis: where[axis] for axis in (*self._campaign.model_axes, "L")}
        for tau in [where["tau"]] if "tau" in where else self._campaign.taus or [None]:
            for value in [where[last]] if last in where else values:
                yield common | ({"tau": tau} if tau else {}) | {last: value}

    def _chain(self, where: Where) -> Setting:
        return Setting(where["L"], self._campaign.dimension, where.get("tau", math.inf))

    def _add_states(self) -> None:
        operators: dict[_Key, list[str]] = defaultdict(list)
        for item in (item for item in self._menu.items if item.row == Facts.row):
            operators[self._key(item.where, "state")].append(item.where["operator"])
        pricing, names = self._menu.pricing, self._campaign.states
        for item in self._menu.items:
            routes = self._routes_of(item.row)
            for where in self._places(item.where, "state", names) if routes else ():
                if own := operators.get(key := self._key(where, "state")):
                    if key not in self._cases:
                        books = Books(own, ROUTES, self._known, self._estimator)
                        prices = partial(pricing.of, where, self._store)
                        ledger = Ledger(self._chain(where), len(own), ROUTES, books, prices)
                        self._cases[key] = _Case(where, books, ledger, pricing.of(where).tracks)
                    self._file(item, routes, self._cases[key])

    def _routes_of(self, name: str) -> list[Route[Any] | None]:
        """Give the routes whose steps compute a row. None stands for the listed references."""
        row, with_state = TABLE[name], self._campaign.average_operators
        readers = [each for each in ROUTES if is_read(name, each.record)]
        routes: list[Route[Any] | None] = [each for each in readers if isinstance(each, Route)]
        if row.kind == "reference" and not row.record:
            return [None] if readers else []
        if not routes and (is_read(name, Enclosure) or name == "lower_average"):
            return []
        by_name: dict[str, Any] = {each.name: each for each in ROUTES}
        is_operator_rung = by_name[OperatorLadder.name] in routes or row.subject == OPERATOR
        if row.subject.is_average or is_operator_rung:
            alone = is_operator_rung and not with_state
            return [by_name[OperatorLadder.name if alone else StateLadder.name]]
        return routes

    def _file(self, item: Item, routes: list[Route[Any] | None], case: _Case) -> None:
        books, row = case.books, TABLE[item.row]
        for route in routes:
            choices = route.choices(self._menu.pricing.of(case.where).case) if route else {}
            is_chosen = all(
                item.where.get(axis) in own for axis, own in choices.items() if axis in item.where
            )
            if is_chosen or row.subject == OPERATOR:
                books.file(item, route.name if route else LISTED.route)
            if row.kind == "reference" and self._is_listed(item):
                step = Step(route.name, row.listed_level) if route else LISTED
                books.given += [step] * (step not in books.given)

    def _add_operators(self) -> None:
        """Give each operator whose autocorrelation is enclosed a budget of its own."""
        campaign, route = self._campaign, Bounds("gauge_potential" in self._campaign.measure)
        for item in self._menu.items if campaign.has_bounds else ():
            if "state" not in item.where and TABLE[item.row].kind != "reference":
                for where in self._places(item.where, "operator", ()):
                    if (key := self._key(where, "operator")) not in self._cases:
                        books = Books([where["operator"]], [route], self._known, self._estimator)
                        books.given.append(Step(route.name, campaign.bond_dimensions[0]))
                        prices = partial(self._menu.pricing.of_operator, where, route)
                        ledger = Ledger(self._chain(where), 1, [route], books, prices)
                        self._cases[key] = _Case(where, books, ledger, prices().tracks)
                    self._cases[key].books.file(item, route.name)

    def _extent(self) -> Extent:
        """Let each axis of levels end at the highest that some case shows."""
        axes = {each.record.axis.name: 0 for each in ROUTES if each.record.axis}
        levels: dict[tuple[str, _Key], int] = {}
        for key, case in self._cases.items():
            for route, step in case.shown():
                if axis := route.record.axis:
                    axes[axis.name] = max(axes[axis.name], step.level)
                else:
                    place = route.record.row, key
                    levels[place] = max(levels.get(place, 0), step.level)
        bonds = self._campaign.bond_dimensions
        axes["D"] = bonds[-1] if self._campaign.spec.D else max(axes["D"], bonds[0])
        return Extent(axes, lambda row, where: levels.get((row, self._key(where, "state"))))

    def _is_listed(self, item: Item) -> bool:
        row = TABLE[item.row]
        is_named = row.kind == "reference" and row.when[0] in self._campaign.reference
        return is_named or row.kind == "preparation"

    def _read(self, failed: Collection[_Cell]) -> None:
        """Read the records that a step lacks: at first for all steps, later for the due ones."""
        subjects, contents = set[str](), self._known.contents
        for case in (case for case in self._cases.values() if not case.course.is_final):
            every = [*case.books.given, *(step for track in case.tracks for step in track.steps)]
            for step in case.course.steps if self._is_read else every:
                items = case.books.items(step)
                subjects |= {i.subject for i in items if TABLE[i.row].lacks(contents.get(*i.cell))}
        contents.items.update(self._store.read(subjects).items)
        self._known.closed = {*failed, *self._menu.manifest.target.spared(contents)}
        self._is_read = True


def manifest_of(campaign: Campaign, store: Store) -> Manifest:
    """Lay out a campaign's results; under a goal, as far as the folder has come."""
    points = expand(campaign)
    if goal := campaign.goal:
        points = Steering(campaign, goal, points, store).points(read_failures(store))
    return points.manifest
