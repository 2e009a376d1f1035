"""The same case on fewer sites, where it can be averaged over infinite or very long times."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tadm_core.checks.dense import DenseAverage, on_sites
from tadm_core.checks.pieces import Cutter, Sites
from tadm_core.models.energies import energies, reach
from tadm_core.models.operator import Operator, has_odd_terms, split_constant
from tadm_core.models.state import State
from tadm_core.networks.algebra import is_close
from tadm_core.reference import limits
from tadm_core.reference._halves import choose_sector
from tadm_core.reference.long_time import ShortRunWarning, long_time

__all__ = ["Sample", "ShortChains", "limits_of_size"]

_DURATION = 1000.0
"""Of `long_time` on a short chain, times the typical energy of a site."""
_DENSE_SPACE, _LARGEST_SPACE = 2**12, 2**22
_DENSE_PIECE, _DENSE_WHOLE = 100.0, 1000.0
"""In GFLOP. Beyond this a piece, or the whole chain, goes to `long_time` if it can."""
_SET_UP, _TERM = 0.8, 0.02
"""In GFLOP: for each piece, and for each of its terms at spin ½."""


@dataclass(frozen=True, slots=True)
class Sample:
    """The average of one operator on one short chain, or on windows of one length."""

    sites: int = 0
    """0 if the chain or the operator cannot be cut to this size."""
    value: float = 0.0
    error: float = 0.0
    """Of the computation, and for couplings that were too long; not for the finite size."""
    windows: bool = False
    duration: float = math.inf
    merged: float = 0.0
    """The weight of the state in levels that count as equal."""


def limits_of_size(length: int, dimension: int, exact_up_to: float) -> list[int]:
    """The rising limits on the number of sites with which a chain may be tried."""
    most = int(min(exact_up_to, math.log(_LARGEST_SPACE + 0.5, dimension)))
    sizes = [*range(4, most, 2), most] if most else []
    whole = [size for size in sizes if size >= length][:1]
    return [size for size in sizes if 4 <= size < length] + whole


class ShortChains:
    """The short chains of one case. For costs alone, the state may be None: an entangled one."""

    def __init__(
        self, hamiltonian: Operator, state: State | None, tau: float, *, pure: bool
    ) -> None:
        self._hamiltonian, self._state, self._tau, self._pure = hamiltonian, state, tau, pure
        self._cutter = Cutter(hamiltonian, state, tau)

    def _pieces(
        self, operators: Sequence[Operator], most: int
    ) -> tuple[int, list[dict[Sites, Operator] | None]]:
        length = self._hamiltonian.length
        if most >= length:
            return length, [{tuple(range(length)): split_constant(each)[1]} for each in operators]
        is_local = self._hamiltonian.products and not has_odd_terms(self._hamiltonian)
        sites = self._cutter.sites_within(most) if is_local else 0
        return sites, [self._cutter.parts(each, sites) if sites else None for each in operators]

    def _cut(self, kept: Sites) -> Operator:
        is_whole = len(kept) == self._hamiltonian.length
        return self._hamiltonian if is_whole else self._cutter.hamiltonian(kept)

    def _method(self, hamiltonian: Operator, kept: Sites) -> tuple[str, float, float]:
        """The reference for a piece, or "", with its GFLOP and bytes. No operator has a say."""
        sites, dimension = hamiltonian.length, hamiltonian.dimension
        is_whole, space = sites == self._hamiltonian.length, float(dimension**sites)
        is_product = self._state is not None and self._state.train.max_bond == 1
        is_vector = self._pure and math.isinf(self._tau) and (is_whole or is_product)
        block = space
        if self._state is not None and is_product and is_vector:
            start = on_sites(self._state, kept)
            block = choose_sector(hamiltonian, start).size if isinstance(start, State) else block
        train = hamiltonian.train
        cubes = block**3 / (4 if is_close(train, train.reversed(), 1e-12) else 1)
        gflop = 1e-9 * (10 * cubes + 3e3 * block * space + (0 if is_vector else 12) * space**3)
        gflop *= 4 if train.is_complex else 1
        limit = _DENSE_WHOLE if is_whole else _DENSE_PIECE
        if space <= _DENSE_SPACE and (gflop <= limit or not is_vector):
            return "exact", gflop, (40 if is_vector else 100) * block * space
        if not is_vector or (is_whole and space > _DENSE_SPACE):
            return "", 0.0, 0.0
        return "long_time", *limits.vector_cost(sites, dimension, block, hamiltonian, _DURATION)

    def cost(self, operators: Sequence[Operator], most: int) -> tuple[float, float] | None:
        """GFLOP and peak bytes; None if no operator can be tried with this limit."""
        pieces = sorted(
            {kept for parts in self._pieces(operators, most)[1] for kept in parts or ()}
        )
        if not pieces:
            return None
        hamiltonian = self._cut(pieces[0])
        method, gflop, peak = self._method(hamiltonian, pieces[0])
        terms = len(hamiltonian.products or ()) + len(pieces[0]) * len(operators)
        gflop += _SET_UP + _TERM * terms * (hamiltonian.dimension / 2) ** 3
        return (len(pieces) * gflop, peak) if method else None

    def samples(self, operators: Sequence[Operator], most: int) -> list[Sample]:
        """One for each operator, from chains of at most so many sites."""
        sites, all_parts = self._pieces(operators, most)
        is_cut = sites < self._hamiltonian.length
        lost = self._cutter.lost(sites) if is_cut and sites else 0.0
        blank = Sample(sites, windows=is_cut and self._cutter.uses_windows)
        totals = [
            replace(blank, value=split_constant(each)[0], error=lost * reach(each)[1])
            for each in operators
        ]
        for kept in sorted({kept for parts in all_parts for kept in parts or ()}):
            own = {i: parts[kept] for i, parts in enumerate(all_parts) if parts and kept in parts}
            found = self._solve(kept, list(own.values()))
            if found is None:
                return [Sample()] * len(operators)
            for index, part in zip(own, found, strict=True):
                total = totals[index]
                totals[index] = replace(
                    total,
                    value=total.value + part.value,
                    error=total.error + part.error,
                    duration=min(total.duration, part.duration),
                    merged=max(total.merged, part.merged),
                )
        return [Sample() if p is None else t for t, p in zip(totals, all_parts, strict=True)]

    def _solve(self, kept: Sites, operators: list[Operator]) -> list[Sample] | None:
        hamiltonian = self._cut(kept)
        method = self._method(hamiltonian, kept)[0]
        if self._state is None or not method:
            return None
        start = on_sites(self._state, kept)
        if method == "long_time" and isinstance(start, State):
            duration = _DURATION / (energies(hamiltonian).typical or 1.0)
            with warnings.catch_warnings(action="ignore", category=ShortRunWarning):
                run = long_time(hamiltonian, start, operators, duration=duration)
            pairs = zip(run.expectations, run.errors, strict=True)
            return [Sample(len(kept), *pair, duration=run.duration) for pair in pairs]
        dense = DenseAverage(hamiltonian, start, self._tau)
        return [
            Sample(len(kept), dense.expectation(o), dense.doubt * reach(o)[1], merged=dense.merged)
            for o in operators
        ]
