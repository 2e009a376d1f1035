"""The answers for the profile and for the correlations of all pairs of sites.

The tables of an infinite chain cover `INFINITE_SITES` sites of its bulk. Each entry there is the
mean over all places that are whole periods away or, with disorder, over all places.
"""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tadm_core.answers.case import Case
from tadm_core.answers.strategy import Goal
from tadm_core.answers.verdict import AnswerWarning
from tadm_core.measures.many import affordable_operators, answers_of
from tadm_core.models.operator import Operator
from tadm_core.models.sites import Site
from tadm_core.models.terms import Product, adjoint, in_order, merge
from tadm_core.networks.train import Array
from tadm_core.symmetry.bulk import CELL, bulk_period

__all__ = ["INFINITE_SITES", "Correlations", "Table", "correlations", "profile"]

INFINITE_SITES = 2 * CELL
"""The tables of an infinite chain have so many sites."""

_FARTHEST = 8
"""On an infinite chain no route is asked for pairs that are further apart than this."""
_REVIVAL = 2.0
"""A far pair may be so many times as correlated as the farthest known: a mirror image can be."""

_Kind = tuple[tuple[str, ...], ...]
"""An operator of one or two sites, as a sum of products with a name for each site."""


@dataclass(frozen=True, slots=True)
class Table:
    values: Array
    errors: Array


@dataclass(frozen=True, slots=True)
class Correlations:
    """Pairs more than `reach` apart have no route. They count as uncorrelated, within a bar."""

    pairs: Table
    """Indexed (component, site, other site)."""
    hopping: Table
    """The real part of ⟨b†b⟩ between two sites, summed over the spin. For a spin, b is S⁻."""
    means: Array
    """The profile that goes with the pairs."""
    reach: int


def profile(case: Case, goal: Goal | None) -> Table:
    """Give each component on each site."""
    kinds = [((name,),) for name in case.hamiltonian.site.components.values()]
    (found,) = _Entries(case).answered([(kinds, 0)], goal)
    return Table(found.values[..., 0], found.errors[..., 0])


def correlations(case: Case, goal: Goal | None) -> Correlations:
    """Answer the pairs up to the distance that the budget allows, and fill in the others."""
    site, entries = case.hamiltonian.site, _Entries(case)
    names = [*site.components.values()]
    singles = [((name,),) for name in names]
    pairs = [*(((name, name),) for name in names), _hopping(site)]
    affordable = (affordable_operators(goal) // entries.places - len(singles)) // len(pairs) - 1
    farthest = min(affordable, _FARTHEST if case.is_infinite else case.length - 1)
    means, near = entries.answered([(singles, 0), (pairs, max(farthest, -1))], goal)
    values, errors = (np.vstack([x[..., 0], 0 * x[:1, :, 0]]) for x in (means.values, means.errors))
    is_known = [
        np.isfinite(near.values[:, : entries.sites - distance, distance]).all()
        for distance in range(farthest + 1)
    ]
    reach = [*is_known, False].index(False) - 1
    whole = _filled(near, reach, values, errors)
    return Correlations(
        Table(whole.values[:-1], whole.errors[:-1]),
        Table(whole.values[-1], whole.errors[-1]),
        values[:-1],
        reach,
    )


def _hopping(site: Site) -> _Kind:
    ladders = {"spin": ["S+ S-"], "fermion": ["Cdag C"], "boson": ["Bdag B"]}
    return tuple(
        tuple(each.split()) for each in ladders.get(site.kind, ["Cdagup Cup", "Cdagdn Cdn"])
    )


class _Entries:
    """Builds the operators of a table. Only the first `places` of its `sites` differ."""

    def __init__(self, case: Case) -> None:
        self._case, self._site = case, case.hamiltonian.site
        self.sites = self.places = case.length
        if case.is_infinite:
            self.sites, self.places = INFINITE_SITES, bulk_period(case.hamiltonian, case.state) or 1

    def answered(
        self, wanted: Sequence[tuple[Sequence[_Kind], int]], goal: Goal | None
    ) -> list[Table]:
        """Answer some kinds up to a distance. Each table is indexed (kind, site, distance)."""
        operators = {
            (number, row, place, distance): self._operator(kind, place, distance)
            for number, (kinds, farthest) in enumerate(wanted)
            for (row, kind), place in itertools.product(enumerate(kinds), range(self.places))
            for distance in range(min(farthest + 1, self.sites - place))
        }
        tables = [np.full((2, len(k), self.places, far + 1), math.nan) for k, far in wanted]
        if len(operators) <= affordable_operators(goal):
            found = np.array(answers_of(self._case, [*operators.values()], goal))
            for (number, row, place, distance), pair in zip(operators, found.T, strict=True):
                tables[number][:, row, place, distance] = pair
        if not all(table.size and np.isfinite(table[..., 0]).all() for table in tables):
            text = "no route gives all of this table within the budget. Give a larger `budget`."
            warnings.warn(text, AnswerWarning, stacklevel=3)
        return [Table(*table[:, :, np.arange(self.sites) % self.places]) for table in tables]

    def _operator(self, kind: _Kind, place: int, distance: int) -> Operator:
        length, is_infinite = self._case.length, self._case.is_infinite
        starts = range(place, length - distance, self.places) if is_infinite else [place]
        coeff = 0.5 * (self.places / length if is_infinite else 1.0)
        halves: list[Product] = [
            in_order(coeff, zip((i, i + distance), zip(names), strict=False), self._site)
            for i, names in itertools.product(starts, kind)
        ]
        adjoints = (adjoint(each, self._site) for each in halves)
        return Operator(length, self._site, merge([*halves, *adjoints]))


def _filled(near: Table, reach: int, means: Array, doubts: Array) -> Table:
    """Lay pairs out by their two sites. The farthest that are known give the others' bar."""
    values = means[:, :, None] * means[:, None]
    errors = np.abs(means)[:, :, None] * doubts[:, None]
    errors = errors + errors.swapaxes(1, 2) + doubts[:, :, None] * doubts[:, None]
    sites, left = np.arange(means.shape[1]), np.zeros(len(means))
    for distance in range(max(reach - 1, 0), reach + 1):
        first = sites[: len(sites) - distance]
        connected = near.values[:, first, distance] - values[:, first, first + distance]
        left = np.maximum(left, (np.abs(connected) + near.errors[:, first, distance]).max(axis=1))
    errors = errors + _REVIVAL * left[:, None, None]
    for table, known in ((values, near.values), (errors, near.errors)):
        table *= 1.0 if reach >= 0 else math.nan
        for distance in range(reach + 1):
            first = sites[: len(sites) - distance]
            table[:, first, first + distance] = known[:, first, distance]
            table[:, first + distance, first] = known[:, first, distance]
    return Table(values, errors)
