"""Which sites of a long chain make a short one that resembles it, and what its terms are.

A chain of a few periodic stretches is shortened: each stretch loses whole periods, in proportion.
Any other is looked at through windows, each round some of the operator's terms.
"""

import bisect
import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadm_core.models.operator import Operator, has_odd_terms, split_constant
from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.models.terms import Factors, Product, in_order, merge
from tadm_core.networks.train import Array

__all__ = ["Cutter", "Sites"]

Sites = tuple[int, ...]
"""The sites of the long chain that a short one keeps."""

_PERIODS = (1, 2, 3, 4, 6)
_MOST_STRETCHES, _LONGEST_CORE = 3, 8
"""A chain that needs more stretches, or more sites to hold them all, is not regular."""
_SAME = 1e-9

_Row = dict[Factors, complex]
"""The terms that start on one site, with their sites counted from it."""


def _span(shape: Factors) -> int:
    return shape[-1][0]


def _placed(coeff: complex, shape: Factors, start: int, length: int, kind: Site) -> Product:
    return in_order(coeff, (((start + offset) % length, word) for offset, word in shape), kind)


@dataclass(frozen=True, slots=True)
class _Terms:
    rows: list[_Row]
    is_ring: bool

    @classmethod
    def of(cls, operator: Operator, is_ring: bool) -> "_Terms":
        length = operator.length
        rows: list[_Row] = [{} for _ in range(length)]
        for product in split_constant(operator)[1].products or ():
            sites = [site for site, _ in product.factors]
            gaps = [(site - sites[index - 1] - 1) % length for index, site in enumerate(sites)]
            start = sites[int(np.argmax(gaps)) if is_ring else 0]
            moved = _placed(product.coeff, product.factors, -start, length, operator.site)
            rows[start][moved.factors] = moved.coeff
        return cls(rows, is_ring)

    def fits(self, shape: Factors, start: int, length: int) -> bool:
        return 2 * _span(shape) < length if self.is_ring else start + _span(shape) < length

    def repeats(self, site: int, period: int) -> bool:
        """Whether a later site has the same terms, but for those that would pass the end."""
        here, there = self.rows[site], self.rows[site + period]
        return all(
            cmath.isclose(here.get(shape, 0), there.get(shape, 0), rel_tol=_SAME)
            for shape in here.keys() | there.keys()
            if self.fits(shape, site + period, len(self.rows))
        )


def _is_ring(hamiltonian: Operator) -> bool:
    """On a ring, the last site is bound more strongly to the first than to the second."""
    weights, last = [0.0, 0.0], hamiltonian.length - 1
    for product in hamiltonian.products or ():
        sites = [site for site, _ in product.factors]
        if sites and sites[-1] == last > 2 and sites[0] < 2:
            weights[sites[0]] += abs(product.coeff)
    return weights[0] > weights[1]


def _site_matrix(tensor: Array) -> Array:
    site = tensor[0, ..., 0]
    matrix = np.outer(site, site.conj()) if site.ndim == 1 else site
    return np.asarray(matrix / matrix.trace())


class Cutter:
    """Cuts one case, whose H has terms. Without a state, it is taken to be entangled.

    At a finite time only the neighbourhood of an operator counts, so windows are always used.
    """

    def __init__(self, hamiltonian: Operator, state: State | None, tau: float) -> None:
        self._length, self._site = hamiltonian.length, hamiltonian.site
        self._terms = _Terms.of(hamiltonian, _is_ring(hamiltonian))
        self.period, self._stretches = 1, list[range]()
        if state is not None and state.train.max_bond == 1 and math.isinf(tau):
            matrices = np.array([_site_matrix(tensor) for tensor in state.train.tensors])
            for period in _PERIODS:
                found = self._find_stretches(matrices, period)
                core = self._length - sum(_spare(each, period) * period for each in found)
                if 0 < len(found) <= _MOST_STRETCHES and core <= _LONGEST_CORE:
                    self.period, self._stretches = period, found
                    break

    @property
    def uses_windows(self) -> bool:
        return not self._stretches

    def _find_stretches(self, matrices: Array, period: int) -> list[range]:
        alike = np.abs(matrices[period:] - matrices[:-period]).max(axis=(1, 2), initial=0) < _SAME
        repeats = [is_alike and self._terms.repeats(i, period) for i, is_alike in enumerate(alike)]
        stretches: list[range] = []
        for start, stop in np.flatnonzero(np.diff([False, *repeats, False])).reshape(-1, 2):
            stretch = range(max(start, stretches[-1].stop if stretches else 0), stop + period)
            if _spare(stretch, period):
                stretches.append(stretch)
        return stretches

    def sites_within(self, most: int) -> int:
        """The length of the short chain for this limit; 0 if there is none."""
        if most >= self._length or self.uses_windows:
            return min(most, self._length)
        step = math.lcm(2, self.period)
        sites = most - (most - self._length) % step
        spare = sum(_spare(stretch, self.period) for stretch in self._stretches)
        return sites if sites >= max(self._length - spare * self.period, 3) else 0

    def hamiltonian(self, kept: Sites) -> Operator:
        terms = _Terms(self._terms.rows, self._terms.is_ring and not self.uses_windows)
        products = (
            _placed(coeff, shape, start, len(kept), self._site)
            for start, site in enumerate(kept)
            for shape, coeff in terms.rows[site].items()
            if terms.fits(shape, start, len(kept))
        )
        return Operator(len(kept), self._site, merge(products))

    def lost(self, sites: int) -> float:
        """The share of H's terms, by size, that are too long for so few sites."""
        total = sum(self._ranges.values())
        too_long = (w for shape, w in self._ranges.items() if not self._terms.fits(shape, 0, sites))
        return sum(too_long) / total if total else 0.0

    @cached_property
    def _ranges(self) -> dict[Factors, float]:
        weights: dict[Factors, float] = defaultdict(float)
        for row in self._terms.rows:
            for shape, coeff in row.items():
                weights[shape] += abs(coeff)
        return weights

    def parts(self, operator: Operator, sites: int) -> dict[Sites, Operator] | None:
        """Operators on short chains whose averages add up to one like this, without its constant.

        None if a term does not fit.
        """
        if operator.products is None or has_odd_terms(operator):
            return None
        terms = _Terms.of(operator, self._terms.is_ring)
        placed = self._in_windows(terms, sites) if self.uses_windows else self._folded(terms, sites)
        if placed is None:
            return None
        return {kept: Operator(sites, self._site, merge(own)) for kept, own in placed.items()}

    def _in_windows(self, terms: _Terms, sites: int) -> dict[Sites, list[Product]] | None:
        length, stride = self._length, 2 * max(round(sites / 6), 1)
        starts = [*range(0, length - sites, stride), length - sites]
        if self._terms.is_ring:
            starts = [*range(-sites // stride * stride, length, stride)]
        placed: dict[Sites, list[Product]] = defaultdict(list)
        for site, row in enumerate(terms.rows):
            for shape, coeff in row.items():
                best = site + (_span(shape) + 1 - sites) / 2
                near = starts[max(bisect.bisect(starts, best) - 1, 0) :][:2]
                start = min(near, key=lambda start: abs(start - best))
                if not start <= site < start + sites - _span(shape):
                    return None
                kept = tuple((start + offset) % length for offset in range(sites))
                placed[kept].append(_placed(coeff, shape, site - start, sites, self._site))
        return placed

    def _folded(self, terms: _Terms, sites: int) -> dict[Sites, list[Product]] | None:
        cuts = self._cuts(sites)
        gone = {site for cut in cuts for site in cut}
        kept = tuple(site for site in range(self._length) if site not in gone)
        products: list[Product] = []
        for shape in sorted({shape for row in terms.rows for shape in row}):
            places = [i for i in range(self._length) if terms.fits(shape, i, self._length)]
            coeffs = np.array([terms.rows[site].get(shape, 0) for site in places])
            step = math.lcm(2, self.period)
            if len(places) > 2 * step and np.allclose(coeffs[step:], coeffs[:-step], _SAME, 0):
                short = coeffs[[i for i in range(sites) if terms.fits(shape, i, sites)]]
                if not short.any():
                    return None
                short = short * np.abs(coeffs).sum() / np.abs(short).sum()
                products += [_placed(c, shape, i, sites, self._site) for i, c in enumerate(short)]
                continue
            for site, row in enumerate(terms.rows):
                if shape in row:
                    if (new := self._fold(shape, site, cuts, sites)) is None:
                        return None
                    factors = zip(new, (word for _, word in shape), strict=True)
                    products.append(in_order(row[shape], factors, self._site))
        return {kept: products}

    def _cuts(self, sites: int) -> list[range]:
        """The sites that each stretch loses, from its middle."""
        period, stretches = self.period, self._stretches
        counts = [0] * len(stretches)
        for _ in range((self._length - sites) // period):
            index = max(
                (i for i, stretch in enumerate(stretches) if counts[i] < _spare(stretch, period)),
                key=lambda i: 1 - (counts[i] + 0.5) * period / len(stretches[i]),
            )
            counts[index] += 1
        starts = (
            s.start + (len(s) - n * period) // 2 for s, n in zip(stretches, counts, strict=True)
        )
        return [range(start, start + n * period) for start, n in zip(starts, counts, strict=True)]

    def _fold(self, shape: Factors, site: int, cuts: list[range], sites: int) -> list[int] | None:
        """Give a term's new sites. A short one moves as a whole, and any other site by site."""

        def moved(site: int, middle: float) -> int:
            """It keeps its distance from a near end of its stretch, and its place in the period."""
            passed = (min(max(middle - cut.start + 0.5, 0), len(cut)) for cut in cuts)
            return site - sum(math.ceil(each / self.period - 0.5) * self.period for each in passed)

        span, is_ring = _span(shape), self._terms.is_ring
        if 2 * span < sites:
            start = moved(site, site + span / 2)
            fits = is_ring or 0 <= start < sites - span
            return [(start + offset) % sites for offset, _ in shape] if fits else None
        places = [
            moved(each % self._length, each % self._length) for each in (site + k for k, _ in shape)
        ]
        if len(set(places)) < len(places) or span < sites // 2 + 2:
            return None
        return places


def _spare(stretch: range, period: int) -> int:
    """How many periods a stretch can lose."""
    return max(len(stretch) - max(period, 2), 0) // period
