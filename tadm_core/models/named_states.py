"""The initial states that have a name. A new one is one row of `PATTERNS` or `FLIPS`."""

from collections.abc import Callable, Mapping

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.operator import Operator
from tadm_core.models.spins import dimension_of
from tadm_core.models.state import State, product_state
from tadm_core.models.terms import Term

__all__ = ["FLIPS", "PATTERNS", "STATE_NAMES", "flip", "named_state"]

PATTERNS: Mapping[str, Callable[[int], list[str]]] = {
    "plus": lambda L: ["+x"],
    "up": lambda L: ["+z"],
    "down": lambda L: ["-z"],
    "neel": lambda L: ["+z", "-z"][:L],
    "domain_wall": lambda L: ["+z"] * ((L + 1) // 2) + ["-z"] * (L // 2),
}
"""Product states: from L to the pattern that is repeated along the chain."""

FLIPS: Mapping[str, Callable[[int], list[int]]] = {
    "central_flip": lambda L: [(L - 1) // 2],
    "outer_flip": lambda L: sorted({0, L - 1}),
}
"""The ground state with some spins turned over: from L to their sites."""

STATE_NAMES = (*PATTERNS, *FLIPS)


def named_state(name: str, L: int, *, spin: float = 0.5, ground: State | None = None) -> State:
    """Make one of the states in `STATE_NAMES`.

    `central_flip` and `outer_flip` start from the ground state, so they need
    ``ground=ground_state(hamiltonian).state``.
    """
    if name in PATTERNS:
        return product_state(PATTERNS[name](L), L, spin=spin)
    if name not in FLIPS:
        raise InputError(f"Unknown state {name!r}. Choose from {', '.join(STATE_NAMES)}.")
    if ground is None:
        raise InputError(f"{name} needs a ground state. Pass ground=ground_state(H).state.")
    if ground.length != L:
        raise InputError(f"The ground state has {ground.length} sites. Pass one with L = {L}.")
    return ground.apply(flip(FLIPS[name](L), L, spin=(ground.dimension - 1) / 2))


def flip(sites: list[int], L: int, *, spin: float = 0.5) -> Operator:
    """Make the operator that takes Sz to −Sz on `sites`: X for spin ½."""
    dimension = dimension_of(spin)
    if dimension == 2:
        return Operator.from_terms([Term(["X"] * len(sites), sites=sites)], L)
    identity = np.eye(dimension)
    matrices = [identity[::-1] if site in sites else identity for site in range(L)]
    return Operator.from_tensors([matrix[None, :, :, None] for matrix in matrices])
