"""The bulk of a long chain: its period, and operators and rings that are made from one cell of it.

An infinite chain is held as a *stand-in*, which is a long open chain with the same terms. A *mean*
is a sum of one term over the whole chain. On a stand-in of N sites, its coefficient c/N stands for
c on each site of the infinite chain, over their number.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tadm_core.models.operator import Operator, has_odd_terms, split_constant
from tadm_core.models.state import State, product_on
from tadm_core.models.terms import Factors, Product, merge
from tadm_core.models.transfer import Transfers
from tadm_core.networks.train import Array
from tadm_core.symmetry.geometry import PERIODS, SAME, Rows, placed, ring_step, span

__all__ = [
    "CELL",
    "STAND_IN",
    "bulk_period",
    "central",
    "is_in_bulk",
    "is_mean",
    "middle",
    "on_ring",
    "ring_of",
    "sampling_error",
    "spread",
    "with_whole_means",
]

CELL = math.lcm(*PERIODS)
"""So many sites hold a whole number of every period. Sites this near an end are not in the bulk."""
STAND_IN = 8 * CELL
"""The number of sites that stand in for an infinite periodic chain."""

_NEARLY = 0.02
"""An entangled state is periodic if pairs of sites repeat to this, since its ends reach far."""
_BLOCKS = 16
"""The scatter of a mean over a disordered chain is judged from so many parts of it."""
_NINE_IN_TEN = 1.75
"""Student's factor from the standard error of those parts to a bar."""


def middle(length: int) -> range:
    """Give the sites of the cell in the middle of a chain."""
    return range((length - CELL) // 2, (length + CELL) // 2)


@lru_cache(maxsize=16)
def bulk_period(hamiltonian: Operator, state: State | None = None) -> int:
    """Give the least period of H and the state away from the ends, or 0 if they have none."""
    length = hamiltonian.length
    if hamiltonian.products is None or length < 4 * CELL:
        return 0
    terms = Rows.of(hamiltonian, is_ring=ring_step(hamiltonian) > 0)
    pairs, tolerance = np.zeros((length, 1)), SAME
    if state is not None:
        transfers, is_product = Transfers(state), state.train.max_bond == 1
        margin, tolerance = (CELL, SAME) if is_product else (length // 4, _NEARLY)
        pairs = np.array([transfers.stretch(i, 2) for i in range(margin, length - margin)])
    for period in PERIODS:
        if np.abs(pairs[period:] - pairs[:-period]).max() < tolerance and all(
            terms.repeats(site, period) for site in range(CELL, length - CELL - period)
        ):
            return period
    return 0


def _terms(operator: Operator) -> Iterator[tuple[Factors, Array, bool]]:
    """Give each shape of term with its coefficient at each start, and whether it is a mean."""
    rows = Rows.of(operator, is_ring=False).rows
    for shape in sorted({shape for row in rows for shape in row}):
        coeffs = np.array([row.get(shape, 0) for row in rows[: len(rows) - span(shape)]])
        periods = (period for period in (*PERIODS, CELL) if len(coeffs) > 2 * period)
        yield shape, coeffs, any(np.allclose(coeffs[p:], coeffs[:-p], SAME, 0) for p in periods)


def _built(operator: Operator, terms: Iterator[tuple[complex, Factors, int]]) -> Operator:
    """Build an operator with the constant of this one, from coefficients, shapes and starts."""
    length, site = operator.length, operator.site
    products = (placed(complex(c), shape, start, length, site) for c, shape, start in terms)
    constant = Product(complex(split_constant(operator)[0]), ())
    return replace(operator, products=merge([constant, *products]))


@lru_cache(maxsize=64)
def central(operator: Operator) -> Operator:
    """Gather each mean of a stand-in into its middle cell, where the ends cannot act on it."""
    if operator.products is None or has_odd_terms(operator):
        return operator

    def terms() -> Iterator[tuple[complex, Factors, int]]:
        for shape, coeffs, is_mean in _terms(operator):
            is_mean &= len(coeffs) > CELL
            factor = operator.length / CELL if is_mean else 1.0
            starts = middle(len(coeffs)) if is_mean else np.flatnonzero(coeffs).tolist()
            yield from ((factor * coeffs[start], shape, start) for start in starts)

    return _built(operator, terms())


def with_whole_means(operator: Operator) -> Operator:
    """Scale each mean of a stand-in so that it makes up for the terms that its ends cut off."""
    if operator.products is None or has_odd_terms(operator):
        return operator

    def terms() -> Iterator[tuple[complex, Factors, int]]:
        for shape, coeffs, is_mean in _terms(operator):
            whole = np.abs(coeffs[:CELL]).sum() * operator.length / CELL
            factor = whole / np.abs(coeffs).sum() if is_mean else 1.0
            yield from ((factor * coeffs[i], shape, i) for i in np.flatnonzero(coeffs).tolist())

    return _built(operator, terms())


def is_mean(operator: Operator) -> bool:
    """Tell whether every term of an open chain's operator is part of a periodic mean."""
    return all(is_mean for _, _, is_mean in _terms(operator))


def is_in_bulk(operator: Operator, margin: int = CELL) -> bool:
    """Tell whether each term of an operator is part of a mean, or far from the open ends."""
    if operator.products is None or has_odd_terms(operator):
        return False
    return all(
        is_mean or not (coeffs[:margin].any() or coeffs[-margin:].any())
        for _, coeffs, is_mean in _terms(operator)
    )


def spread(operator: Operator, period: int) -> Operator:
    """Replace each term by its mean over the places, whole periods away, in the middle half."""
    length = operator.length

    def terms() -> Iterator[tuple[complex, Factors, int]]:
        for shape, coeffs, _ in _terms(operator):
            inner = range(length // 4 - span(shape) // 2, length - length // 4 - span(shape) // 2)
            for first in np.flatnonzero(coeffs).tolist():
                alike = (start for start in inner if (start - first) % period == 0)
                starts = [start for start in alike if 0 <= start < len(coeffs)] or [first]
                yield from ((coeffs[first] / len(starts), shape, start) for start in starts)

    return _built(operator, terms())


def ring_of(hamiltonian: Operator, state: State) -> tuple[Operator, State]:
    """Close the bulk of a periodic open chain in a product state into a `STAND_IN` ring."""
    rows, site = Rows.of(hamiltonian, is_ring=False).rows, hamiltonian.site
    products = (
        placed(coeff, shape, start, STAND_IN, site)
        for start in range(STAND_IN)
        for shape, coeff in rows[CELL + start % CELL].items()
    )
    ring = product_on(state, [CELL + start % CELL for start in range(STAND_IN)])
    return Operator(STAND_IN, site, merge(products)), ring


def on_ring(operator: Operator, period: int, *, is_infinite: bool) -> Operator:
    """Move an operator that `is_in_bulk` to one period of `ring_of`, where it has its value."""

    def terms() -> Iterator[tuple[complex, Factors, int]]:
        for shape, coeffs, _ in _terms(central(operator) if is_infinite else operator):
            for start in np.flatnonzero(coeffs).tolist():
                yield coeffs[start], shape, STAND_IN // 2 + start % period

    constant = Product(complex(split_constant(operator)[0]), ())
    return _built(Operator(STAND_IN, operator.site, merge([constant])), terms())


def sampling_error(shares: Array) -> float:
    """Give the bar that a disordered stand-in leaves, from what each site adds to a mean.

    An operator on a few sites has none: it belongs to those sites' own disorder.
    """
    parts = np.array_split(shares, _BLOCKS)
    if not all(part.any() for part in parts):
        return 0.0
    sums = np.array([part.sum() for part in parts])
    return float(_NINE_IN_TEN * sums.std(ddof=1) * math.sqrt(_BLOCKS))
