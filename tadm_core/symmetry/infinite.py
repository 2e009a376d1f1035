"""Makes the stand-in of an infinite chain from functions that build it at any length.

Each function is called for two lengths, which shows what it leads to in the limit. The bulk of an
infinite chain does not depend on its ends, so the stand-in is open even if the chains are rings.
"""

import cmath
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.energies import energies, reach
from tadm_core.models.operator import Operator, has_odd_terms, hermitian_parts
from tadm_core.models.state import State
from tadm_core.models.terms import Factors, Product, merge
from tadm_core.models.transfer import Transfers
from tadm_core.symmetry.bulk import CELL, STAND_IN, bulk_period, is_mean
from tadm_core.symmetry.geometry import SAME, Rows, placed, ring_step, span

__all__ = [
    "check_hamiltonian_has_limit",
    "check_state_has_limit",
    "limit_of_operator",
    "opened",
    "stand_in_length",
]

_DISORDERED = 4 * STAND_IN
"""So many sites stand in for a disordered chain, whose mean is a sample of that size."""
_LONGEST_TERM = 8
"""No term of an infinite chain spans more sites than this beyond its first."""
_GROWTH = 1.4
"""A quantity grows with the length if doubling that multiplies it by more than this."""
_HALVED = (1.9, 2.2)
"""Doubling the length divides a coefficient such as 1/L or 1/(L − 2) by a number in this range."""


def opened(hamiltonian: Operator) -> Operator:
    """Cut a ring open."""
    if not ring_step(hamiltonian):
        return hamiltonian
    kept = (each for each in hamiltonian.products or () if not _is_across(each, hamiltonian.length))
    return replace(hamiltonian, products=tuple(kept))


def _is_across(product: Product, length: int) -> bool:
    return bool(product.factors) and 2 * span(product.factors) > length


def stand_in_length(hamiltonian: Callable[[int], Operator]) -> int:
    return STAND_IN if bulk_period(opened(hamiltonian(STAND_IN))) else _DISORDERED


def check_hamiltonian_has_limit(hamiltonian: Callable[[int], Operator]) -> None:
    """Raise `InputError` unless a longer chain extends a shorter one, with terms of one size."""
    short, long = (opened(hamiltonian(length)) for length in (STAND_IN, 2 * STAND_IN))
    if short.products is None or long.products is None:
        raise InputError("An infinite chain needs H as terms. Write it so, or use a finite L.")
    first, second = (Rows.of(each, is_ring=False).rows for each in (short, long))
    if max((span(shape) for row in first for shape in row), default=0) > _LONGEST_TERM:
        raise InputError(
            f"On an infinite chain no term may join sites that are more than {_LONGEST_TERM} "
            "apart. Cut the couplings off, or use a finite L."
        )
    both = Rows(first + second, is_ring=False)
    is_extended = all(both.repeats(site, STAND_IN) for site in range(STAND_IN - CELL))
    if not is_extended or energies(long).typical > _GROWTH * energies(short).typical:
        raise InputError(
            "An infinite chain must be periodic or disordered, but the couplings of this one "
            "depend on L, differ round its centre, or grow along it. Use a finite L."
        )


def check_state_has_limit(state: Callable[[int], State]) -> None:
    """Raise `InputError` unless the state of a longer chain extends that of a shorter one."""
    short, long = (Transfers(state(length)).sites for length in (STAND_IN, 2 * STAND_IN))
    if np.abs(short - long[:STAND_IN])[:-CELL].max() > 1e-6:
        raise InputError(
            "This state has no limit for L = inf, since it depends on where the chain's centre "
            "lies. Use a pattern that repeats, a ground state or a Gibbs state, or a finite L."
        )


def limit_of_operator(
    operator: Callable[[int], Operator], length: int, *, is_ring: bool
) -> Operator:
    """Give an operator on the stand-in of this length, or raise `InputError` if it has no limit."""
    short, long = operator(length), operator(2 * length)
    if short.products is None or long.products is None or has_odd_terms(short):
        raise InputError(
            "An operator on an infinite chain must come as terms, each with an even number of "
            "fermions. Write it so, or use a finite L."
        )
    if _extent(long) > _GROWTH * _extent(short):
        raise InputError(
            "This operator grows with L, so it has no value at L = inf. Take its mean over the "
            "chain, with the coefficient 1 / L, or give it sites."
        )
    theirs = {each.factors: each.coeff for each in long.products}
    local, means = list[Product](), list[Product]()
    for product in short.products:
        coeff, factors = product.coeff, product.factors
        anchored = theirs.get(_anchored(factors, length), 0j)
        partner = anchored if _is_across(product, length) else theirs.get(factors, 0j)
        if not factors:
            local.append(Product(2 * anchored - coeff, ()))
        elif cmath.isclose(coeff, anchored, rel_tol=SAME):
            is_at_end = is_ring and not length / 4 <= factors[0][0] < 3 * length / 4
            local.append(placed(coeff, factors, length // 2 * is_at_end, length, short.site))
        elif partner and _HALVED[0] < (coeff / partner).real < _HALVED[1]:
            limit = Product(1 / (1 / partner - 1 / coeff), factors)
            means += [] if _is_across(product, length) else [limit]
        else:
            raise _no_limit(length)
    if length == STAND_IN and not is_mean(replace(short, products=merge(means))):
        raise _no_limit(length)
    return replace(short, products=merge(local + means))


def _extent(operator: Operator) -> float:
    return sum(abs(mean) + size for mean, size in map(reach, hermitian_parts(operator)))


def _anchored(factors: Factors, length: int) -> Factors:
    """Move a term to a chain of twice the length, as far from the nearest end or the centre."""
    return tuple((i + (i + length // 4) // (length // 2) * (length // 2), w) for i, w in factors)


def _no_limit(length: int) -> InputError:
    return InputError(
        "At L = inf an operator is a mean over the whole chain, with a coefficient such as 1 / L "
        f"that repeats along it, or it lies within {length // 4} sites of center or of an end. "
        "Write this one so, or use a finite L."
    )
