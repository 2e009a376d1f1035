"""Whether a periodic chain conserves a local quantity beyond its energy and its charges.

The first such quantity of an integrable chain is made of the commutators of H's own terms, as its
energy current is (Grabowski and Mathieu, J. Phys. A 28, 4777). So the sums of those strings along
the chain are searched for a combination that commutes with H.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np

from tadm_core.models.operator import Operator
from tadm_core.models.sites import Site
from tadm_core.models.strings import ROUNDING, String, Strings, expand
from tadm_core.symmetry.geometry import PERIODS, SAME, Rows, ring_step
from tadm_core.symmetry.moves import is_diagonal

__all__ = ["is_integrable"]

_SHORTEST = 12
"""A shorter chain has too little bulk to read its period off."""
_LONGEST_STRING = 4
"""No string of H may span more sites than this beyond its first."""
_MOST_STRINGS = 40
"""With more strings than this in a period of H, the search would take over a second."""


def is_integrable(hamiltonian: Operator) -> bool:
    """Tell whether such a quantity is found in the bulk. One that is not found may still exist."""
    length = hamiltonian.length
    if length < _SHORTEST or hamiltonian.products is None:
        return False
    terms, inner = Rows.of(hamiltonian, ring_step(hamiltonian) > 0), range(2, length - 2)
    periods = (p for p in PERIODS if all(terms.repeats(site, p) for site in inner[:-p]))
    if not (period := next(periods, 0)):
        return False
    first = (length - period) // 2 - 1
    cell = {
        _shifted(string, -first): weight
        for string, weight in (expand(hamiltonian) or {}).items()
        if string and first <= string[0][0] < first + period
    }
    is_small = len(cell) <= _MOST_STRINGS and all(
        string[-1][0] - string[0][0] <= _LONGEST_STRING for string in cell
    )
    return is_small and _conserves_more(tuple(cell.items()), period, hamiltonian.site)


@lru_cache(maxsize=64)
def _conserves_more(terms: tuple[tuple[String, float], ...], period: int, site: Site) -> bool:
    """Count the conserved combinations, beside H and those of single or diagonal strings."""
    cell = dict(terms)
    singles = [((place, i),) for place in range(period) for i in range(1, len(site.basis))]
    products = (string for own in cell for string, _ in _commutators(cell, own, period, site))
    candidates = [*dict.fromkeys([*singles, *cell, *products])]
    rates: list[Strings] = [defaultdict(float) for _ in candidates]
    for rate, candidate in zip(rates, candidates, strict=True):
        for string, weight in _commutators(cell, candidate, period, site):
            rate[string] += weight
    is_plain = {each: len(each) == 1 or is_diagonal(each, site) for each in candidates}
    known = _conserved([*itertools.compress(rates, is_plain.values())])
    return _conserved(rates) > known + (not all(map(is_plain.get, cell)))


def _conserved(rates: Sequence[Strings]) -> int:
    """Count the independent combinations of some operators whose rates of change cancel."""
    rows = {string: row for row, string in enumerate({s for rate in rates for s in rate})}
    table = np.zeros((max(len(rows), 1), len(rates)))
    for column, rate in enumerate(rates):
        table[[rows[string] for string in rate], column] = [*rate.values()]
    return len(rates) - int(np.linalg.matrix_rank(table, SAME * np.abs(table).max()))


def _commutators(
    cell: Strings, own: String, period: int, site: Site
) -> Iterator[tuple[String, float]]:
    """Give the parts of i[H, string], each moved by whole periods to start in the first cell."""
    reach, mine = 1 + (own[-1][0] + _LONGEST_STRING) // period, dict(own)
    for (string, weight), cells in itertools.product(cell.items(), range(-reach, reach + 1)):
        theirs = dict(_shifted(string, cells * period))
        if mine.keys().isdisjoint(theirs):
            continue
        places = sorted(mine.keys() | theirs.keys())
        factors = (_product(theirs.get(i, 0), mine.get(i, 0), site) for i in places)
        for choice in itertools.product(*factors):
            if abs(rate := -2 * math.prod(share for _, share in choice).imag) > ROUNDING:
                found = tuple((i, n) for i, (n, _) in zip(places, choice, strict=True) if n)
                yield _shifted(found, -(found[0][0] // period) * period), weight * rate


@cache
def _product(first: int, second: int, site: Site) -> tuple[tuple[int, complex], ...]:
    """Write the product of two basis matrices in that basis."""
    basis = site.basis
    shares = np.einsum("mts,st->m", basis, basis[first] @ basis[second]) / site.dimension
    return tuple((n, complex(share)) for n, share in enumerate(shares) if abs(share) > ROUNDING)


def _shifted(string: String, offset: int) -> String:
    return tuple((place + offset, index) for place, index in string)
