"""Terms as users write them, and the canonical products that they stand for."""

import cmath
import math
import numbers
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.spins import PAULI, local_operator

__all__ = ["Factors", "Product", "Term", "check_length", "merge", "place", "site_index"]

Factors: TypeAlias = tuple[tuple[int, tuple[str, ...]], ...]
"""(site, names) by rising site. Several names on one site multiply in the order given."""

_LONG_STRING = 64
"""If a shorter term overflows, its coefficient is to blame."""


@dataclass(frozen=True, slots=True)
class Term:
    """A product of local operators with a coefficient.

    Without `sites` it lies on consecutive sites and is summed over the chain.
    """

    ops: str | Sequence[str]
    """Names from I, X, Y, Z, Sx, Sy, Sz, S+, S-, as in "Z I Z"."""
    coeff: complex | Sequence[complex] = 1.0
    """One value, or one for each placement from left to right."""
    sites: Sequence[int | str] | None = None
    """One site for each name: from 0, negative from the right end, or "center"."""


@dataclass(frozen=True, slots=True)
class Product:
    """One placed term, in spin operators and without identities.

    Only a string whose factors of two would overflow keeps the names of its Pauli matrices.
    """

    coeff: complex
    factors: Factors


def check_length(length: int) -> int:
    if isinstance(length, bool) or not isinstance(length, numbers.Integral) or length < 1:
        raise InputError(f"L is {length!r}. It must be a whole number of at least 1.")
    return int(length)


def site_index(site: int | str, length: int) -> int:
    """A site counted from 0."""
    if site == "center":
        return (length - 1) // 2
    if isinstance(site, bool) or not isinstance(site, numbers.Integral):
        raise InputError(f"{site!r} is not a site. Use a whole number or center.")
    if not -length <= int(site) < length:
        raise InputError(
            f"Site {site} is outside a chain of L = {length}. "
            f"Use 0 to {length - 1}, -1 to -{length} from the right end, or center."
        )
    return int(site) % length


def place(term: Term, length: int, dimension: int, periodic: bool) -> list[Product]:
    """Every placement of a term. One that is longer than the chain has none."""
    names = term.ops.split() if isinstance(term.ops, str) else list(term.ops)
    if not names:
        raise InputError("A term has no operators. Write them as in 'Z Z'; 'I' is a constant.")
    for name in names:
        local_operator(name, dimension)
    placements = _placements(term, len(names), length, periodic)
    products = []
    paulis = sum(name in PAULI for name in names)
    factor = 2.0**paulis if paulis < sys.float_info.max_exp else math.inf
    for coeff, sites in zip(_coefficients(term, len(placements), length), placements, strict=True):
        as_spins = paulis < _LONG_STRING or cmath.isfinite(coeff * factor)
        words: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for name, site in zip(names, sites, strict=True):
            if name != "I":
                words[site] += (PAULI.get(name, name) if as_spins else name,)
        products.append(
            Product(coeff * factor if as_spins else coeff, tuple(sorted(words.items())))
        )
    return products


def _placements(term: Term, bodies: int, length: int, periodic: bool) -> list[list[int]]:
    if term.sites is None:
        count = length if periodic and bodies <= length else length - bodies + 1
        return [[(start + k) % length for k in range(bodies)] for start in range(count)]
    if isinstance(term.sites, str | numbers.Number) or len(term.sites) != bodies:
        raise InputError(
            f"The term {term.ops!r} has {bodies} operator(s) but the sites {term.sites!r}. "
            "Give a list with one site for each operator."
        )
    return [[site_index(site, length) for site in term.sites]]


def _coefficients(term: Term, count: int, length: int) -> list[complex]:
    given = np.asarray(term.coeff)
    if given.dtype.kind not in "iufc" or given.ndim > 1 or not np.isfinite(given).all():
        raise InputError(
            f"The term {term.ops!r} has the coefficient {term.coeff!r}. "
            "Give a finite number or a list of them."
        )
    if given.ndim == 1 and len(given) != count:
        raise InputError(
            f"The term {term.ops!r} has {len(given)} coefficient(s) but {count} placement(s) at "
            f"L = {length}. Give one value for each placement, or a single value."
        )
    return [complex(value) for value in np.broadcast_to(given, count)]


def merge(products: Iterable[Product]) -> tuple[Product, ...]:
    """Sort products and add equal ones, so that the order of terms has no effect on any bit."""
    groups: dict[Factors, list[complex]] = defaultdict(list)
    for product in products:
        if not cmath.isfinite(product.coeff):
            raise InputError("A coefficient is too large for double precision. Rescale the terms.")
        groups[product.factors].append(product.coeff)
    sums = {
        factors: complex(math.fsum(c.real for c in coeffs), math.fsum(c.imag for c in coeffs))
        for factors, coeffs in groups.items()
    }
    return tuple(Product(sums[factors], factors) for factors in sorted(sums) if sums[factors])
