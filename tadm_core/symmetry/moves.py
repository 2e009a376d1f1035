"""An operator as the moves by which it takes one configuration to others.

A *move* flips a fixed set of bits. Its amplitude depends on the configuration, and is a sum over
the strings that flip those bits. All diagonal strings make up the move that flips nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from tadm_core.models.sites import Site
from tadm_core.models.strings import ROUNDING, String, Strings, odd_basis
from tadm_core.networks.train import Array
from tadm_core.symmetry.packing import Packing, digit_bits, odd_bits

__all__ = ["Event", "Moves", "is_diagonal"]

Event: TypeAlias = tuple[tuple[int, int, int], ...]
"""A step that H allows: for each site that matters, by rising site, its old and its new digit."""

_MOST_LOCAL_STATES = 4096
"""A move that depends on sites with more states than this is taken to be always allowed."""
_TERMS_AT_ONCE = 2**17
"""So many strings times configurations are evaluated together, which fit into the cache."""


class _Factor(NamedTuple):
    """A basis matrix of a site. Its entry in row s lies in the column s XOR `flip`."""

    flip: int
    scale: complex
    signs: int
    """The entry changes its sign with each of these bits of s."""
    table: tuple[float, ...] | None
    """If signs do not describe the entries, this lists them by s."""


class _Term(NamedTuple):
    """A string, in the words of `_Factor`, with a table for some of its sites."""

    flip: int
    scale: complex
    signs: int
    tables: tuple[tuple[int, tuple[float, ...]], ...]


@cache
def _factors(site: Site) -> list[_Factor]:
    digits, factors = np.arange(2 ** digit_bits(site.dimension)), []
    for matrix in site.basis:
        rows, columns = np.nonzero(matrix)
        entries = np.zeros(len(digits), complex)
        entries[rows] = np.round(matrix[rows, columns], 15)
        flip, scale = int(rows[0] ^ columns[0]), complex(entries[rows[0]])
        patterns = (
            z for z in digits if np.allclose(entries, scale * (-1.0) ** odd_bits(digits & z))
        )
        signs = next(patterns, None)
        table = tuple((entries / scale).real.tolist()) if signs is None else None
        factors.append(_Factor(flip, scale, int(signs or 0), table))
    return factors


@lru_cache(maxsize=2**14)
def _term(string: String, length: int, site: Site) -> _Term:
    bits, factors, is_odd = digit_bits(site.dimension), _factors(site), odd_basis(site)
    flip = signs = passed = 0
    scale, tables = 1j ** (sum(is_odd[index] for _, index in string) // 2 % 4), []
    for place, index in string:
        factor, shift = factors[index], bits * (length - 1 - place)
        flip, signs, scale = (
            flip | factor.flip << shift,
            signs | factor.signs << shift,
            scale * factor.scale,
        )
        tables += [] if factor.table is None else [(place, factor.table)]
        if is_odd[index]:  # a fermion passes all sites to its left, and each set bit is a fermion
            passed ^= (1 << bits * length) - (1 << shift + bits)
    return _Term(flip, scale * (-1) ** (flip & passed).bit_count(), signs ^ passed, tuple(tables))


def is_diagonal(string: String, site: Site) -> bool:
    """Tell whether a string leaves every configuration as it is."""
    factors = _factors(site)
    return not any(factors[index].flip for _, index in string)


@dataclass(frozen=True, eq=False)
class Moves:
    """The moves of one operator. The first is the diagonal, even if that is zero."""

    packing: Packing
    flips: Array
    """The bits that each move flips."""
    starts: Array
    """The first term of each move, and then the number of terms."""
    weights: Array
    signs: Array
    """For each term, the bits that change its sign."""
    table_sites: Array
    """Indexed (factor, term). A term with fewer tables is filled up with tables of ones."""
    tables: Array
    """Indexed (factor, term, digit)."""

    @classmethod
    def of(cls, strings: Strings, length: int, site: Site) -> "Moves":
        """Sort strings into moves. For fermions they are those of `bare_strings`."""
        packing = Packing(length, site.dimension)
        pairs = [(_term(s, length, site), weight) for s, weight in ({(): 0.0} | strings).items()]
        pairs.sort(key=lambda pair: pair[0].flip)
        terms = [term for term, _ in pairs]
        flips = np.array([term.flip for term in terms], np.uint64)
        starts = np.flatnonzero(np.concatenate([[True], flips[1:] != flips[:-1], [True]]))
        weights = np.array([term.scale * weight for term, weight in pairs], complex)
        depth = max(len(term.tables) for term in terms)
        sites, tables = (
            np.zeros((depth, len(terms)), int),
            np.ones((depth, len(terms), 2**packing.bits)),
        )
        for number, term in enumerate(terms if depth else ()):
            for factor, (place, table) in enumerate(term.tables):
                sites[factor, number], tables[factor, number] = place, table
        signs = np.array([term.signs for term in terms], np.uint64)
        weights = weights if weights.imag.any() else weights.real.copy()
        return cls(packing, flips[starts[:-1]], starts, weights, signs, sites, tables)

    def amplitudes(self, configurations: Array, moves: slice = slice(None)) -> Array:
        """Give ⟨x|operator|x XOR flip⟩, indexed (move, x). What cancels is exactly zero."""
        first, end, _ = moves.indices(len(self.flips))
        terms, starts = slice(self.starts[first], self.starts[end]), self.starts[first:end]
        weights, starts = self.weights[terms, None], starts - starts[0]
        noise = ROUNDING * np.add.reduceat(np.abs(weights), starts) * (self.flips[moves, None] > 0)
        found = np.empty((end - first, len(configurations)), weights.dtype)
        step = max(_TERMS_AT_ONCE // len(weights), 64)
        for start in range(0, len(configurations), step):
            some = configurations[start : start + step]
            values = weights * (1 - 2 * odd_bits(some & self.signs[terms, None]).view(np.int8))
            for sites, tables in zip(
                self.table_sites[:, terms], self.tables[:, terms], strict=True
            ):
                digits = (some >> self.packing.shifts[sites, None]) & np.uint64(tables.shape[1] - 1)
                values *= np.take_along_axis(tables, digits.view(np.int64), axis=1)
            sums = found[:, start : start + step]
            for move, (low, high) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
                values[low:high].sum(axis=0, out=sums[move])
            sums *= np.abs(sums) > noise
        return found

    def events(self) -> Iterator[Event]:
        """Give the steps that the moves allow, each with no more sites than decide on it."""
        packing, dimension = self.packing, self.packing.dimension
        for move, flip in enumerate(self.flips[1:], 1):
            terms = slice(self.starts[move], self.starts[move + 1])
            varying = np.bitwise_or.reduce(self.signs[terms] ^ self.signs[terms][0])
            flipped, signed = (
                ((word >> packing.shifts) & np.uint64(2**packing.bits - 1)).tolist()
                for word in (flip, varying)
            )
            tabled = self.table_sites[:, terms][(self.tables[:, terms] != 1).any(axis=2)].tolist()
            sites = [i for i in range(packing.length) if flipped[i] or signed[i] or i in tabled]
            if dimension ** len(sites) <= _MOST_LOCAL_STATES:
                amplitudes = self.amplitudes(packing.varied(0, sites), slice(move, move + 1))
                allowed = (amplitudes != 0).reshape([dimension] * len(sites))
            else:
                sites = [site for site in sites if flipped[site]]
                if math.log(dimension) * len(sites) > math.log(_MOST_LOCAL_STATES):
                    raise OverflowError("A term of H changes too many sites at once.")
                allowed = np.ones([dimension] * len(sites), bool)
            for axis, site in reversed([*enumerate(sites)]):
                if not flipped[site] and (allowed == allowed.take([0], axis)).all():
                    allowed, sites = allowed.take(0, axis), [i for i in sites if i != site]
            for digits in np.argwhere(allowed).tolist():
                event = tuple((i, s, s ^ flipped[i]) for i, s in zip(sites, digits, strict=True))
                if all(new < dimension for _, _, new in event):
                    yield event
