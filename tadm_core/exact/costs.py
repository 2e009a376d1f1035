"""How large a sector is, and what it costs to diagonalise H or to follow a vector there.

Nothing here lists a sector. The constants are in FLOP at the speed of a matrix product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from tadm_core.cost import Cost
from tadm_core.exact.following.runs import FADED, STRIDE, leap_for
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.models.strings import conserved_sums
from tadm_core.networks.decompositions import is_diagonal
from tadm_core.symmetry.analysis import Symmetry, analyse
from tadm_core.symmetry.packing import most_sites

__all__ = ["LOADING", "SectorSize", "dense_cost", "run_cost", "sector_size", "with_charge_blocks"]

LOADING = Cost(20.0, 2**27)
"""Loading the compiled products, once for each process."""

_HOPELESS = 2**36
"""With more reachable configurations than this, no group makes the sector small enough."""
_SAMPLES = 32
"""The entries in a row of H are counted on so many configurations."""
_WIDE_BLOCK = 64
"""The product by halves needs blocks that are about so wide."""
_LARGEST_HALF = 2**16
"""The product by halves is used only if half the chain has at most so many states."""
_EIGH_FLOP = 6.0
"""Diagonalising a real block takes this, times the cube of its size."""
_EIGH_SQUARE_FLOP = 2e3
"""Diagonalising a real block also takes this, times the square of its size."""
_BUILDING_FLOP = 1.1e4
"""Finding and storing one entry of a matrix."""
_STORED_FLOP = 17.0
"""One entry of a stored matrix in a product, while the vector is in the cache."""
_CACHED_STATES = 2**17
"""Beyond so many states, the cost of a stored entry grows as the fourth root of their number."""
_STORED_SHARE = 0.6
"""Without a group the stored entries are more regular, and take this share of their cost."""
_HALVES_FLOP = 6.0
"""One entry in the product by halves, which cannot skip those that are zero."""
_AMPLITUDE_FLOP = 25.0
"""Each amplitude in a step or a measurement, beside the entries."""
_CALL_FLOP = 1.5e5
"""The Python round one product."""
_PROGRAM_FLOP = 1.5e8
"""The Python that lays out one operator for a kernel."""


@dataclass(frozen=True, slots=True)
class SectorSize:
    """All that limits and costs need to know of a sector."""

    configurations: float
    """The number of configurations that the state can reach."""
    states: float
    block: float
    """The largest part that must be diagonalised at once."""
    entries: float
    """The mean number of entries in a row of H."""
    moves: float
    """The most entries that a row of H can have."""
    is_real: bool = True
    """Whether the matrix of H in the sector is real."""
    can_halve: bool = True
    """Whether the product by halves suits the reachable set."""
    can_store: bool = True
    """Whether H has strings, from which a matrix can be stored."""

    @classmethod
    def whole(cls, length: int, dimension: int) -> "SectorSize":
        """Give that of a real H between neighbours that has no symmetry."""
        states = math.exp(min(length * math.log(dimension), 200.0))
        states, entries = float(round(states)), length * (dimension - 1.0)
        return cls(states, states, states, entries, entries)

    @property
    def prefers_halves(self) -> bool:
        """Whether the product by halves is expected to be faster than a stored matrix."""
        return self.by_halves < self.by_matrix or not self.can_store

    @property
    def by_halves(self) -> float:
        """The FLOP of one real product with H by halves."""
        flop = self.configurations * (_AMPLITUDE_FLOP + _HALVES_FLOP * self.moves)
        return flop if self.can_halve else math.inf

    @property
    def by_matrix(self) -> float:
        """The FLOP of one real product with a stored matrix of H."""
        each = _STORED_FLOP * math.pow(max(self.states / _CACHED_STATES, 1.0), 0.25)
        each *= _STORED_SHARE if self.states == self.configurations else 1.0
        return self.states * (_AMPLITUDE_FLOP + each * self.entries)


@lru_cache(maxsize=64)
def sector_size(hamiltonian: Operator, state: State | None) -> SectorSize:
    """Measure the sector of a state. Without one, it is the whole space."""
    length, dimension = hamiltonian.length, hamiltonian.dimension
    whole = SectorSize.whole(length, dimension)
    if length > most_sites(dimension):
        return whole
    symmetry = analyse(hamiltonian, state)
    count = float(symmetry.reach.count)
    if symmetry.moves is None:
        entries = whole.entries * max(hamiltonian.train.max_bond - 2, 1)
        return SectorSize(count, count, count, entries, entries, symmetry.is_real, can_store=False)
    if count > _HOPELESS:
        return SectorSize(count, count, count, whole.entries, whole.moves)
    nodes = len(symmetry.reach.layers[length // 2])
    can_halve = count >= nodes * _WIDE_BLOCK**2 and dimension ** (length / 2) <= _LARGEST_HALF
    sizes = count, float(symmetry.size), float(symmetry.block)
    return SectorSize(*sizes, *_entries(symmetry), symmetry.is_real, can_halve)


def with_charge_blocks(whole: SectorSize, hamiltonian: Operator) -> SectorSize:
    """Count that H's charges split the whole space, in which a mixed state is diagonalised."""
    site, found = hamiltonian.site, conserved_sums(hamiltonian)
    for name in [name for name in site.charges if found.get(name) == 0][:1]:
        values = site.matrix(name).diagonal().real
        counts = np.bincount(np.rint(2 * (values - values.min())).astype(int))
        largest = reduce(np.convolve, [counts.astype(float)] * hamiltonian.length).max()
        return replace(whole, block=min(whole.block, float(largest)))
    return whole


def _entries(symmetry: Symmetry) -> tuple[float, float]:
    assert symmetry.moves is not None
    amplitudes = symmetry.moves.amplitudes(symmetry.reach.sample(_SAMPLES))
    return 1 + np.count_nonzero(amplitudes[1:]) / _SAMPLES, float(len(amplitudes))


def dense_cost(sector: SectorSize, operators: int = 1, *, is_full: bool = False) -> Cost:
    """Estimate a diagonalisation with its averages.

    `is_full` says that whole matrices change their basis, as for a mixed state or a finite time.
    """
    size, block, factor = sector.states, sector.block, 1 if sector.is_real else 4
    flop = size * block * (_EIGH_FLOP * block + _EIGH_SQUARE_FLOP)
    flop += 10 * size**2 * block + 2e3 * size**2 if is_full else 0.0
    flop = factor * flop + _BUILDING_FLOP * size * sector.entries * (1 + operators)
    flop += 0.0 if is_full else operators * 20 * size**2 * sector.entries
    entries = size * block + max(4 * block**2, 3 * size**2 * is_full)
    return Cost(1e-9 * flop, int((8 if sector.is_real else 16) * entries))


def run_cost(
    hamiltonian: Operator,
    state: State | None,
    operators: Sequence[Operator],
    duration: float,
    tau: float,
) -> Cost:
    """Estimate a long run without `LOADING`. Both times are multiplied by a site's typical energy.

    Without the state, it is taken to be real and to have no symmetry.
    """
    sector, length = sector_size(hamiltonian, state), hamiltonian.length
    is_real = sector.is_real and not (state and state.train.is_complex)
    is_halved, parts = sector.prefers_halves, 1 if is_real and math.isinf(tau) else 2
    states = sector.configurations if is_halved else sector.states
    product = sector.by_halves if is_halved and sector.can_halve else sector.by_matrix
    steps, measured, vectors = duration * length, 1 / STRIDE, 6
    if math.isfinite(tau):
        leap, directions = leap_for(2 * states), 1 if is_real else 2
        duration = min(duration, FADED * tau)
        steps = directions * leap.terms * (1 + duration * length / leap.phase)
        measured, vectors = leap.nodes / leap.terms, 12 + leap.nodes
        product += 4 * _AMPLITUDE_FLOP * states
    # The share of H's entries that the operators have between them.
    share = sum(map(_moving_terms, operators)) / max(_moving_terms(hamiltonian), 1)
    share = min(share * sector.configurations / states, len(operators))
    step = _CALL_FLOP + parts * product * (1 if sector.is_real else 1.5)
    each = 2 * (_CALL_FLOP + parts * _AMPLITUDE_FLOP * states)
    flop = (steps + 60) * step + steps * measured * (share * step + (1 + len(operators)) * each)
    stored = 0.0 if is_halved else states * sector.entries * (1 + share) * (2 - sector.is_real)
    flop += _BUILDING_FLOP * stored + _PROGRAM_FLOP * (1 + len(operators))
    basis = 0.0 if is_halved else states * (56 + 4 * len(operators))
    return Cost(1e-9 * flop, int(2**27 + 4 * vectors * parts * states + 6 * stored + basis))


def _moving_terms(operator: Operator) -> int:
    """Count the terms that are not diagonal. An operator without terms has one on each site."""
    if operator.products is None:
        return operator.length
    words = {word for product in operator.products for _, word in product.factors}
    moving = {word for word in words if not is_diagonal(operator.site.matrix(*word))}
    return sum(any(word in moving for _, word in each.factors) for each in operator.products)
