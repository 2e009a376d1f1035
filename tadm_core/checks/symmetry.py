"""Averages that symmetry and conservation decide.

If g leaves the state alone and takes H to ±H, then O and g(O) have the same average, for any weight
that is even in time. What is left of O after averaging over all such g may be conserved.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.sites import Site
from tadm_core.models.state import State, has_faint_part
from tadm_core.models.strings import (
    ROUNDING,
    SiteMap,
    Strings,
    conserves,
    expand,
    half_turn,
    image,
    parity_under,
    site_map,
    summed,
)
from tadm_core.models.terms import Product
from tadm_core.networks import algebra
from tadm_core.networks.train import Array, Train

__all__ = ["Symmetries"]

_LARGEST_SITE = 5
"""Beyond spin 2, a term has so many strings that the search takes longer than a solve."""
_SAME_STATE = 1e-9
"""The distance up to which a state counts as unchanged."""


@dataclass(frozen=True, slots=True)
class _Move:
    """Turn the even and the odd sites, then perhaps transpose, then perhaps reflect the chain."""

    turns: tuple[Array, ...]
    transposes: bool
    reflects: bool
    maps: tuple[SiteMap, ...]

    @classmethod
    def of(cls, turns: tuple[Array, ...], transposes: bool, reflects: bool, site: Site) -> "_Move":
        def as_map(turn: Array) -> SiteMap:
            def action(matrix: Array) -> Array:
                turned = np.asarray(turn @ matrix @ turn.conj().T)
                return turned.T if transposes else turned

            return site_map(action, site)

        return cls(turns, transposes, reflects, tuple(map(as_map, turns)))

    def keeps(self, state: State) -> bool:
        tensors = []
        for turn, tensor in zip(itertools.cycle(self.turns), state.train.tensors):
            if state.pure:
                tensors.append(turn @ tensor)
            else:
                tensors.append(np.einsum("su,auvb,tv->astb", turn, tensor, turn.conj()))
        moved = Train(tuple(tensors), state.train.log_scale)
        moved = algebra.conjugate(moved) if self.transposes else moved
        moved = moved.reversed() if self.reflects else moved
        if state.pure:
            overlap = algebra.inner(moved, state.train)
            if abs(overlap) < 0.5:
                return False
            moved = algebra.scale(moved, overlap / abs(overlap))
        return algebra.is_close(moved, state.train, _SAME_STATE)


@cache
def _moves(site: Site) -> tuple[list[_Move], list[_Move]]:
    """A group of half turns, and the quarter turns, which remove what changes a charge by two."""
    if site.kind == "spinful_fermion":  # the parity, the exchange of up and down, and both
        parity, exchange = half_turn("N", site), np.eye(4)[[0, 2, 1, 3]] * [1, 1, 1, -1]
        halves, axes = [np.eye(4), parity, exchange, parity @ exchange], [site.matrix("N")]
    else:  # any other is turned as a spin would be
        spin = Site("spin", site.dimension)
        halves = [half_turn(axis, spin) for axis in ("I", *spin.sums)]
        axes = [site.matrix(name) for name in site.sums]
    choices = itertools.product(halves, halves, (False, True), (False, True))
    quarters = (scipy.linalg.expm(0.5j * math.pi * axis) for axis in axes)
    return (
        [
            _Move.of((even, odd), transposes, reflects, site)
            for even, odd, transposes, reflects in choices
        ],
        [_Move.of((turn,), False, False, site) for turn in quarters],
    )


class Symmetries:
    """Those that a Hamiltonian and a state share, and the sums that H conserves."""

    def __init__(self, hamiltonian: Operator, state: State) -> None:
        length, site = hamiltonian.length, hamiltonian.site
        self._last_site = length - 1
        self._groups: list[list[_Move]] = []
        self._conserved: list[Strings] = []
        self.sums = list(site.sums)
        """Those that may be conserved."""
        self._site = site
        strings = (
            expand(split_constant(hamiltonian)[1]) if site.dimension <= _LARGEST_SITE else None
        )
        if strings is None or has_faint_part(state):
            return

        def shared(moves: list[_Move]) -> Iterator[_Move]:
            for move in moves:
                if parity_under(strings, move.maps, self._mirror(move)) and move.keeps(state):
                    yield move

        halves, quarters = _moves(site)
        self._groups = [[*shared(halves)], *([halves[0], move] for move in shared(quarters))]
        self.sums = [name for name in site.sums if conserves(strings, name, site) == 0]
        self._conserved = [strings, *(_total(name, length, site) for name in self.sums)]

    def _mirror(self, move: _Move) -> int | None:
        return self._last_site if move.reflects else None

    def fix(self, operator: Operator) -> bool:
        """Whether the operator's average equals its value in the initial state."""
        is_known = self._groups and operator.site == self._site
        strings = expand(split_constant(operator)[1]) if is_known else None
        if strings is None:
            return False
        strings.pop((), None)
        for group in self._groups:
            strings = summed(
                (moved, weight * share / len(group))
                for move in group
                for string, weight in strings.items()
                for moved, share in image(string, move.maps, self._mirror(move))
            )
        return not strings or _is_combination(strings, self._conserved)


def _total(name: str, length: int, site: Site) -> Strings:
    products = tuple(Product(1.0, ((place, (name,)),)) for place in range(length))
    return expand(Operator(length, site, products)) or {}


def _is_combination(strings: Strings, sums: list[Strings]) -> bool:
    names = sorted({string for each in sums for string in each if string})
    if not names or not set(strings).issubset(names):
        return False
    table = np.array([[each.get(name, 0.0) for name in names] for each in (strings, *sums)]).T
    table /= np.abs(table).max(axis=1, keepdims=True)  # a weak term counts as much as a strong one
    table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)
    rest = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    return bool(np.linalg.norm(rest) < 10 * ROUNDING)
