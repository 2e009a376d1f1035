"""Draws chains of spins ½ that break one assumption of the routes each."""

import cmath
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from benchmarks.assumptions.truth import Word

__all__ = ["FAMILIES", "Draw", "draws"]


@dataclass(frozen=True)
class Draw:
    """One case. `ups` are the spins that are up at first."""

    family: str
    L: int
    hamiltonian: list[Word]
    ups: list[int]
    operators: dict[str, list[Word]]
    tau: float


_Chain = tuple[int, list[Word], list[int]]
"""A length, a Hamiltonian and the spins that are up."""
_Pairs = list[tuple[int, int]]


def _pairs(L: int, distance: int = 1, *, ring: bool = False) -> _Pairs:
    return [(i, (i + distance) % L) for i in range(L if ring else L - distance)]


def _xxz(pairs: _Pairs, delta: float, J: float = 1.0, phase: float = 0.0) -> list[Word]:
    hop = J * cmath.exp(1j * phase) / 2
    terms = ((hop, "+-"), (hop.conjugate(), "-+"), (J * delta / 4, "ZZ"))
    return [Word(coeff, letters, pair) for pair in pairs for coeff, letters in terms]


def _fields(values: list[float]) -> list[Word]:
    return [Word(value / 2, "Z", (site,)) for site, value in enumerate(values) if value]


def _chain(rng: random.Random, L: int, *, ring: bool = False) -> list[Word]:
    """Give an XXZ chain, which half the time has next neighbours and is then chaotic."""
    delta = rng.uniform(0.2, 1.8)
    second = _xxz(_pairs(L, 2, ring=ring), delta, rng.uniform(0.2, 0.6))
    return _xxz(_pairs(L, ring=ring), delta) + second * rng.randrange(2)


def _neel(L: int) -> list[int]:
    return list(range(0, L, 2))


def _flux(rng: random.Random) -> _Chain:
    L, flux = rng.choice([12, 14]), rng.choice([math.pi, math.pi, rng.uniform(0, 3), 2 * math.pi])
    return L, _xxz(_pairs(L, ring=True), rng.uniform(0.3, 2.5), phase=flux / L), _neel(L)


def _uneven_wall(rng: random.Random) -> _Chain:
    L = rng.choice([13, 14, 15, 16])
    ups = rng.randint(3, 6 if L < 15 else 5 if L == 15 else 4)
    return L, _xxz(_pairs(L), rng.uniform(0.2, 1.1)), list(range(ups))


def _impurity(rng: random.Random) -> _Chain:
    L = rng.choice([12, 13, 14])
    field = [Word(rng.uniform(0.2, 2), "Z", (rng.choice([0, 1, L // 3, L // 2]),))]
    return L, _chain(rng, L) + field, rng.choice([_neel(L), list(range(L // 2))])


def _trap(rng: random.Random) -> _Chain:
    L, count = rng.choice([14, 18, 22]), rng.randint(1, 3)
    centre, strength = (L - 1) / 2 + rng.choice([0, 0.3]), 10 ** rng.uniform(-2.5, -1)
    first = rng.randrange(L - count)
    trap = _fields([strength * (site - centre) ** 2 for site in range(L)])
    return L, _xxz(_pairs(L), rng.uniform(0.2, 1.2)) + trap, list(range(first, first + count))


def _excitations(rng: random.Random) -> _Chain:
    L = rng.choice([20, 27, 40])
    ups = sorted(rng.sample([0, 1, L // 3, L // 2, L // 2 + 1, L - 1], rng.randint(1, 2)))
    return L, _chain(rng, L, ring=rng.random() < 0.3), ups


def _front(rng: random.Random) -> _Chain:
    """The East model, or its symmetric relative, from one excitation."""
    L, rate = rng.choice([11, 12]), rng.uniform(0.4, 1.6)
    pairs = _pairs(L) + [(j, i) for i, j in _pairs(L)] * rng.randrange(2)
    H = [Word(-rate, "uX", pair) for pair in pairs] + [Word(1, "u", (i,)) for i in range(L)]
    return L, H, [rng.choice([0, 0, 2])]


def _constraint(rng: random.Random) -> _Chain:
    if rng.randrange(2):  # PXP on a ring, with a detuning
        L, period = rng.choice([(12, 3), (14, 2), (16, 2), (16, 4), (15, 3)])
        H = [Word(1, "dXd", ((i - 1) % L, i, (i + 1) % L)) for i in range(L)]
        return L, H + _fields([rng.choice([0, rng.uniform(0, 1)])] * L), list(range(0, L, period))
    L = rng.choice([16, 20])  # pair hopping, which keeps the centre of mass
    H = [Word(1, w, tuple(range(i, i + 4))) for i in range(L - 3) for w in ("+--+", "-++-")]
    repulsion = rng.uniform(0.1, 0.4)
    H += [Word(repulsion, "ZZ", pair) for pair in _pairs(L)]
    pattern = rng.choice(["0110", "0011", "011"])
    return L, H, [site for site in range(L) if pattern[site % len(pattern)] == "1"]


def _length_dependent(rng: random.Random) -> _Chain:
    L, size = rng.choice([12, 14]), rng.uniform(0.5, 3)
    everywhere = [Word(size / 4 / L, "ZZ", (i, j)) for j in range(L) for i in range(j)]
    tilt, weak = (
        _fields([size * site / L for site in range(L)]),
        _fields([size / L] + [0] * (L - 1)),
    )
    return L, _chain(rng, L) + rng.choice([everywhere, tilt, weak]), _neel(L)


def _ladder(rng: random.Random) -> _Chain:
    ring = rng.random() < 0.5
    L, delta = (12 if ring else rng.choice([12, 14])), rng.uniform(0.3, 3)
    H = _xxz(_pairs(L, 2, ring=ring), delta) + _xxz(_pairs(L)[::2], delta, rng.uniform(0.3, 1.5))
    return L, H, rng.choice([[i for i in range(L) if i % 4 in (0, 3)], _neel(L)])


def _ring(rng: random.Random) -> _Chain:
    L, pattern = rng.choice([(14, "10"), (12, "1100"), (15, "100"), (16, "1000"), (13, "10")])
    H = _chain(rng, L, ring=True)
    weak_link = [word._replace(coeff=-0.6 * word.coeff) for word in H if word.sites == (L - 1, 0)]
    return (
        L,
        H + weak_link * (rng.random() < 0.3),
        [i for i in range(L) if pattern[i % len(pattern)] == "1"],
    )


FAMILIES: dict[str, Callable[[random.Random], _Chain]] = {
    "flux": _flux,
    "uneven wall": _uneven_wall,
    "impurity": _impurity,
    "trap": _trap,
    "excitations": _excitations,
    "front": _front,
    "constraint": _constraint,
    "L-dependent": _length_dependent,
    "ladder": _ladder,
    "ring": _ring,
}


def draws(seed: int) -> Iterator[Draw]:
    """Draw from the families in turn, without end. Every fourth case has a finite tau."""
    rng = random.Random(seed)
    while True:
        for family, make in FAMILIES.items():
            L, hamiltonian, ups = make(rng)
            site, bond, half = rng.randrange(L), rng.randrange(L - 1), range(L // 2)
            operators = {
                "first Z": [Word(1, "Z", (0,))],
                f"Z on {site}": [Word(1, "Z", (site,))],
                f"ZZ on {bond}": [Word(1, "ZZ", (bond, bond + 1))],
                "left half": [Word(1 / len(half), "Z", (i,)) for i in half],
                "mean ZZ": [Word(1 / L, "ZZ", pair) for pair in _pairs(L)],
            }
            tau = rng.choice([3.0, 20.0]) if rng.random() < 0.25 else math.inf
            yield Draw(family, L, hamiltonian, ups, operators, tau)
