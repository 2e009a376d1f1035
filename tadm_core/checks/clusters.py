"""Linked-cluster sums for a disordered chain in a product state.

A *cluster* is a stretch of the chain, solved by itself. Its neighbours stay in their initial state,
and act on it through the diagonal terms of H. The *weight* of a cluster is the average of the
operator's terms on it, less the weights of all shorter clusters inside. The weights add up to the
average on the whole chain, and in a localised chain they fall quickly with the length.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadm_core.answers.case import Case
from tadm_core.answers.records import Record, column
from tadm_core.checks.dense import DenseAverage, on_sites
from tadm_core.checks.outright import Analysis
from tadm_core.checks.pieces import Sites, alike_pieces
from tadm_core.cost import Cost
from tadm_core.exact.costs import dense_cost, sector_size
from tadm_core.models.energies import reach
from tadm_core.models.operator import Operator, has_odd_terms, split_constant
from tadm_core.models.state import State
from tadm_core.models.terms import Factors, Product, merge
from tadm_core.models.transfer import Transfers
from tadm_core.networks.decompositions import is_diagonal
from tadm_core.networks.train import Array
from tadm_core.symmetry.geometry import Rows, ring_step, span

__all__ = ["ClusterSum", "Clusters"]

_LONGEST_TERM = 3
"""No term of H may span more sites than this beyond its first."""
_LENGTHS = 4
"""The weights of the last two lengths need the clusters of so many."""
_IRREGULAR = 0.75
"""Numbers are irregular if this share of them are distinct."""
_MOST_STATES = 4096
"""No cluster has more states than this in its sector."""
_CLUSTER_GFLOP = 0.075
"""The Python that one cluster takes."""
_TERM_GFLOP = 0.002
"""The Python for each term of H on a cluster, on sites of two states."""
_OPERATOR_GFLOP = 0.015
"""The Python for each operator on a cluster."""


@dataclass(frozen=True)
class ClusterSum(Record):
    """The linked-cluster sum for one operator, up to one length."""

    row = "clusters"

    sites: int = column("longest cluster", "in sites; 0 if clusters cannot speak for this value")
    value: float = column("linked-cluster sum", "of the weights of all clusters up to that length")
    error: float = column("error of the clusters", "of their computation, not for their length")
    last: float = column("last cluster weights", "root of the sum of their squares, at that length")
    previous: float = column("previous cluster weights", "the same for one site less")


class Clusters:
    """Solves the clusters of one case, for all its operators together."""

    def __init__(self, case: Case) -> None:
        self._case, self._site = case, case.hamiltonian.site
        self._terms = Rows.of(case.hamiltonian, is_ring=ring_step(case.hamiltonian) > 0)
        self._solved: dict[int, tuple[Array, Array]] = {}

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a case has the right form: a pure product state, and disorder."""
        hamiltonian, state = case.hamiltonian, case.state
        if not (state and state.pure and state.train.max_bond == 1 and hamiltonian.products):
            return False
        sizes = {f"{abs(product.coeff):.9e}" for product in hamiltonian.products}
        if len(sizes) < _IRREGULAR * case.length or has_odd_terms(hamiltonian):
            return False
        rows = case.shared(Clusters)._terms.rows
        return max((span(shape) for row in rows for shape in row), default=0) <= _LONGEST_TERM

    def cost(self, sites: int) -> Cost | None:
        """Estimate `sums` from one of the longest clusters of each kind."""
        case, touched = self._case, self._touched(sites).sum(axis=1)
        solved = [self._sites(start, sites) for start in np.flatnonzero(touched).tolist()]
        total = Cost(_LENGTHS * _OPERATOR_GFLOP * float(touched.sum()))
        for kind in alike_pieces(solved, self._terms, case.state):
            hamiltonian = self._hamiltonian(kind[0][0], sites)
            sector = sector_size(hamiltonian, self._state(kind[0][0], sites))
            if sector.states > _MOST_STATES:
                return None
            dense = dense_cost(sector, int(touched.max()))
            terms = len(hamiltonian.products or ()) * (case.dimension / 2) ** 2
            # The shorter clusters together take half as long to diagonalise as the longest.
            each = _LENGTHS * (_CLUSTER_GFLOP + _TERM_GFLOP * terms) + 1.5 * dense.gflop
            total += Cost(len(kind) * each, 2 * dense.peak_bytes)
        return total

    def sums(self, sites: int) -> Iterator[ClusterSum]:
        """Give the sum for each operator, up to clusters of so many sites."""
        case, blank = self._case, ClusterSum(0, 0.0, 0.0, 0.0, 0.0)
        if not self._is_irregular:
            yield from [blank] * len(case.operators)
            return
        top, below = self._averages(sites), self._averages(sites - 1)
        inner = slice(None) if self._terms.is_ring else slice(1, -1)
        values = top[0].sum(axis=0) - below[0][inner].sum(axis=0)
        errors = top[1].sum(axis=0) + below[1].sum(axis=0)
        last, previous = (np.linalg.norm(self._weights(n), axis=0) for n in (sites, sites - 1))
        twins = case.shared(Analysis).with_restored[1]
        for index, (operator, rows) in enumerate(zip(case.operators, self._operators, strict=True)):
            longest = max((span(shape) for row in rows.rows for shape in row), default=sites)
            # A symmetry that the state lacks acts by tunnelling, which no cluster sees.
            if longest > sites - _LENGTHS or twins[index] != index:
                yield blank
            else:
                value = split_constant(operator)[0] + values[index]
                yield ClusterSum(
                    sites, *map(float, (value, errors[index], last[index], previous[index]))
                )

    @cached_property
    def _is_irregular(self) -> bool:
        """Whether some coupling varies as disorder does. A slope or a trap has exact resonances."""
        rows = self._terms.rows
        for shape in {shape for row in rows for shape in row}:
            couplings = np.array([row[shape] for row in rows if shape in row])
            changes = (np.diff(couplings, order) / np.abs(couplings).max() for order in range(3))
            counts = (len(np.unique(np.round(np.abs(each), 9))) for each in changes)
            if min(counts) >= _IRREGULAR * (len(rows) - _LONGEST_TERM):
                return True
        return False

    @cached_property
    def _operators(self) -> list[Rows]:
        """The terms of each operator. One that cannot be cut into clusters has none."""
        is_ring, empty = self._terms.is_ring, Operator(self._case.length, self._site, ())
        local = (
            empty if o.products is None or has_odd_terms(o) else o for o in self._case.operators
        )
        return [Rows.of(operator, is_ring) for operator in local]

    @cached_property
    def _matrices(self) -> Array:
        """The density matrix of each site."""
        return Transfers(self._case.start).sites

    def _starts(self, sites: int) -> range:
        return range(self._case.length - (0 if self._terms.is_ring else sites - 1))

    def _touched(self, sites: int) -> Array:
        """Mark the clusters in which a term of each operator starts, indexed as the weights."""
        has_terms = np.array([[*map(bool, each.rows)] for each in self._operators])
        before = np.cumsum(np.hstack([0 * has_terms[:, :1], has_terms, has_terms]), axis=1).T
        starts = np.array(self._starts(sites))
        return np.asarray(before[starts + sites] > before[starts])

    def _weights(self, sites: int) -> Array:
        """Give the weight of each cluster of one length, indexed (first site, operator)."""
        whole, shorter, inner = (self._averages(sites - less)[0] for less in range(3))
        firsts = np.arange(len(whole))
        seconds = (firsts + 1) % self._case.length
        return np.asarray(whole - shorter[firsts] - shorter[seconds] + inner[seconds])

    def _averages(self, sites: int) -> tuple[Array, Array]:
        """Give the averages on all clusters of one length and their errors, indexed as weights."""
        if sites not in self._solved:
            values, errors = np.zeros((2, len(self._starts(sites)), len(self._operators)))
            for start, is_touched in enumerate(self._touched(sites)):
                if is_touched.any():
                    given = self._hamiltonian(start, sites), self._state(start, sites)
                    dense = DenseAverage(*given, self._case.tau)
                    for index in np.flatnonzero(is_touched):
                        part = Operator(
                            sites,
                            self._site,
                            merge(self._inside(self._operators[index], start, sites)),
                        )
                        before, after = dense.expectation(part)
                        values[start, index] = after + split_constant(part)[0]
                        errors[start, index] = dense.doubt * reach(part)[1] + abs(after - before)
            self._solved[sites] = values, errors
        return self._solved[sites]

    def _inside(self, terms: Rows, start: int, sites: int) -> Iterator[Product]:
        """Give the terms that lie wholly on a cluster, with its sites counted from its first."""
        for offset in range(sites):
            for shape, coeff in terms.rows[(start + offset) % self._case.length].items():
                if offset + span(shape) < sites:
                    yield Product(coeff, _moved(shape, offset))

    def _sites(self, start: int, sites: int) -> Sites:
        return tuple((start + offset) % self._case.length for offset in range(sites))

    def _state(self, start: int, sites: int) -> State:
        found = on_sites(self._case.start, self._sites(start, sites))
        assert isinstance(found, State)
        return found

    def _hamiltonian(self, start: int, sites: int) -> Operator:
        products = itertools.chain(
            self._inside(self._terms, start, sites), self._fields(start, sites)
        )
        return Operator(sites, self._site, merge(products))

    def _fields(self, start: int, sites: int) -> Iterator[Product]:
        """Give the diagonal terms across a cluster's ends, with the outer factors at their mean."""
        length, site = self._case.length, self._site
        for offset in {*range(-_LONGEST_TERM, 0), *range(max(sites - _LONGEST_TERM, 0), sites)}:
            if start + offset < 0 and not self._terms.is_ring:
                continue
            for shape, coeff in self._terms.rows[(start + offset) % length].items():
                inner = tuple(each for each in _moved(shape, offset) if 0 <= each[0] < sites)
                matrices = {place: site.matrix(*word) for place, word in _moved(shape, offset)}
                if 0 < len(inner) < len(shape) and all(map(is_diagonal, matrices.values())):
                    outer = (i for i in matrices if not 0 <= i < sites)
                    means = [
                        np.vdot(self._matrices[(start + i) % length], matrices[i]) for i in outer
                    ]
                    yield Product(complex(coeff * np.prod(means)), inner)


def _moved(shape: Factors, offset: int) -> Factors:
    return tuple((place + offset, word) for place, word in shape)
