"""For a campaign with an accuracy or a budget: which of all possible items are to be computed.

The core's budget loop makes the choice. It is replayed from the records each time, so it needs no
state of its own in the folder.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from pipeline.campaign import Campaign
from pipeline.planning.axes import Extent
from pipeline.planning.books import Known
from pipeline.planning.budgets import Budgets, is_listed
from pipeline.planning.points import Points, expand
from pipeline.quantities.table import TABLE
from pipeline.store.folder import PREPARED, Store
from pipeline.store.journal import read_failures
from pipeline.store.manifest import Manifest, Where
from tadm_core.answers.route import Route
from tadm_core.answers.strategy import Goal, choose, halving_budget, least_budget
from tadm_core.routes import ROUTES
from tadm_core.routes.ensemble import EnsembleAndGap
from tadm_core.routes.short_chains import ShortChains
from tadm_core.routes.state_ladder import StateLadder

__all__ = ["Steering", "manifest_of"]

_Cell = tuple[str, str]


class Steering:
    """`menu` holds all that the campaign could ask for."""

    def __init__(self, campaign: Campaign, goal: Goal, menu: Points, store: Store) -> None:
        self._campaign, self._menu, self._store = campaign, menu, store
        # Short chains are the evidence on whether a state approaches a listed ensemble.
        is_wanted = {
            StateLadder.name: campaign.needs_rungs,
            ShortChains.name: EnsembleAndGap.name in campaign.reference,
        }
        self._goal = replace(goal, wanted=tuple(filter(is_wanted.get, is_wanted)))
        self._known, self._is_read = Known(), False
        self._budgets = Budgets(campaign, menu, self._known, store)

    def points(self, failed: Collection[_Cell] = ()) -> Points:
        """Give the campaign as far as its records show the way. Each call reads what may be new."""
        self._read(failed)
        for case in self._budgets:
            if not case.course.is_final:
                case.course = choose(case.ledger, self._goal)
        due = [i for c in self._budgets for s in c.course.steps for i in c.books.items(s)]
        menu = self._menu
        points = expand(self._campaign, menu.fingerprints, self._extent(), menu.pricing)
        offered = (i for i in points.items if not is_listed(TABLE[i.row], self._campaign))
        idle = {item.cell for item in offered} - {item.cell for item in due}
        is_open = not all(case.course.is_final for case in self._budgets)
        target = replace(points.manifest.target, idle=sorted(idle), is_open=is_open)
        needed = [(c.where, c.course.needed) for c in self._budgets if c.course.needed]
        manifest = replace(points.manifest, target=target, shortfalls=needed)
        # A shorter run of long_time is not shown once a longer one is stored, but it may be due.
        cells = {item.cell for item in points.items}
        hidden = [item for item in due if item.cell not in cells]
        return replace(points, manifest=manifest, items=points.items + hidden)

    def routes(self) -> dict[str, tuple[Route[Any], int]]:
        """Give each route that some state may take, with its highest level."""
        found: dict[str, tuple[Route[Any], int]] = {}
        for case in (case for case in self._budgets if "state" in case.where):
            for track in (track for track in case.tracks if case.books.items(track.steps[0])):
                highest = found.get(track.route.name, (track.route, 0))[1]
                found[track.route.name] = track.route, max(highest, track.steps[-1].level)
        return {each.name: found[each.name] for each in ROUTES if each.name in found}

    def shortfalls(self) -> Iterator[tuple[Where, float]]:
        """Give the cases for which the budget is, or will be, too small, with what each needs."""
        for case in (case for case in self._budgets if "state" in case.where):
            needed = case.course.needed if case.course.is_final else least_budget(case.ledger)
            if needed > self._goal.budget:
                yield case.where, needed

    def halvings(self) -> Iterator[tuple[Where, float]]:
        """Give each finished case that has a bar, with the budget that should halve its widest."""
        for case in (c for c in self._budgets if "state" in c.where and c.course.is_final):
            if (needed := halving_budget(case.ledger, case.course)) is not None:
                yield case.where, needed

    def _extent(self) -> Extent:
        """Let each axis of levels end at the highest that some case shows."""
        axes = {each.record.axis.name: 0 for each in ROUTES if each.record.axis}
        levels: dict[tuple[str, tuple[Any, ...]], int] = {}
        for case in self._budgets:
            for route, step in case.shown():
                if axis := route.record.axis:
                    axes[axis.name] = max(axes[axis.name], step.level)
                else:
                    place = route.record.row, self._budgets.key(case.where)
                    levels[place] = max(levels.get(place, 0), step.level)
        bonds = self._campaign.bond_dimensions
        axes["D"] = bonds[-1] if self._campaign.spec.D else max(axes["D"], bonds[0])
        return Extent(axes, lambda row, where: levels.get((row, self._budgets.key(where))))

    def _read(self, failed: Collection[_Cell]) -> None:
        """Read the records that a step lacks: at first for all steps, later for the due ones."""
        subjects, contents = set[str](), self._known.contents
        for case in (case for case in self._budgets if not case.course.is_final):
            every = [*case.books.given, *(step for track in case.tracks for step in track.steps)]
            for step in case.course.steps if self._is_read else every:
                items = case.books.items(step)
                subjects |= {i.subject for i in items if TABLE[i.row].lacks(contents.get(*i.cell))}
        contents.items.update(self._store.read(subjects).items)
        unprepared = (subject for subject, _ in failed if subject.startswith(PREPARED))
        self._known.closed = {*failed, *unprepared, *self._menu.manifest.target.spared(contents)}
        self._is_read = True


def manifest_of(campaign: Campaign, store: Store) -> Manifest:
    """Lay out a campaign's results; under a goal, as far as the folder has come."""
    points = expand(campaign)
    if goal := campaign.goal:
        points = Steering(campaign, goal, points, store).points(read_failures(store))
    return points.manifest
