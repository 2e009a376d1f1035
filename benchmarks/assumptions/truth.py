"""True time averages of spins ½ in a basis state, from bit operations and SciPy alone.

Nothing here comes from tadm. A term is a coefficient and a letter for each of some sites.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from tadm_core.networks.train import Array

__all__ = ["TooLarge", "Word", "averages"]

_EQUAL = 1e-12
"""Levels count as equal if they are this close, as a share of the width of the spectrum."""
_UNCLEAR = 1e-7
"""A case has no truth if merging levels this close changes a value, but for exact degeneracy."""
_WINDOWS = 9.0
"""A finite average follows the state for so many times tau."""
_STEP = 0.1
"""It looks at the state after each such time."""


class Word(NamedTuple):
    """A term. The letters are X, Z, + and - for the ladder, and u and d for the projectors."""

    coeff: complex
    letters: str
    sites: tuple[int, ...]


class TooLarge(Exception):
    """The state reaches too many others, or its levels are too close to tell."""


def _act(word: Word, states: Array) -> tuple[Array, Array]:
    """Give the state that each goes to, and the amplitude. A set bit is a spin that is up."""
    amplitudes = np.full(len(states), complex(word.coeff))
    for letter, site in zip(word.letters[::-1], word.sites[::-1], strict=True):
        is_up = (states >> site) & 1
        factors = {"X": 1, "Z": 2 * is_up - 1, "u": is_up, "-": is_up}
        amplitudes = amplitudes * factors.get(letter, 1 - is_up)
        states = states ^ (1 << site) if letter in "X+-" else states
    return states, amplitudes


def _reached(hamiltonian: Sequence[Word], start: int, most: int) -> Array:
    known = fresh = np.array([start])
    while len(fresh):
        images = (_act(word, fresh) for word in hamiltonian)
        fresh = np.setdiff1d(np.concatenate([to[weight != 0] for to, weight in images]), known)
        if len(known := np.union1d(known, fresh)) > most:
            raise TooLarge
    return known


def _matrix(words: Sequence[Word], states: Array) -> Any:
    total = scipy.sparse.csr_array((len(states),) * 2)
    for to, weight in (_act(word, states) for word in words):
        rows = np.searchsorted(states, to).clip(max=len(states) - 1)
        kept = np.flatnonzero((states[rows] == to) & (weight != 0))
        total = total + scipy.sparse.csr_array((weight[kept], (rows[kept], kept)), total.shape)
    return total if total.data.imag.any() else total.real


def averages(
    hamiltonian: Sequence[Word],
    ups: Sequence[int],
    operators: Sequence[Sequence[Word]],
    tau: float,
    most_states: int = 3500,
) -> list[float]:
    """Give the time average of each operator, from the state in which these spins are up.

    At most `most_states` are diagonalised, and five times as many are followed for a finite tau.
    """
    start = sum(1 << site for site in ups)
    states = _reached(hamiltonian, start, most_states * (1 if math.isinf(tau) else 5))
    H, *matrices = (_matrix(words, states) for words in (hamiltonian, *operators))
    vector = (states == start).astype(float)
    if math.isfinite(tau):
        times = np.arange(0, _WINDOWS * tau, _STEP)
        trail = scipy.sparse.linalg.expm_multiply(-1j * H, vector, 0, times[-1], len(times))
        # A real state moves backwards under H as it does forwards under H's conjugate.
        back = trail.conj() if H.dtype.kind == "f" else _backwards(H, vector, times)
        weights = np.exp(-times / tau) * np.where(times, 1, 0.5)
        both = np.concatenate([trail, back]).T
        means = (np.einsum("it,it->t", both.conj(), each @ both).real for each in matrices)
        return [float(np.average(each, weights=np.tile(weights, 2))) for each in means]
    energies, vectors = np.linalg.eigh(H.toarray())
    found = [_diagonal(energies, vectors, vector, matrices, gap) for gap in (_EQUAL, _UNCLEAR)]
    if np.abs(np.subtract(found[0], found[1])).max() > 1e-3:
        raise TooLarge
    return found[0]


def _backwards(H: Any, vector: Array, times: Array) -> Array:
    return np.asarray(scipy.sparse.linalg.expm_multiply(1j * H, vector, 0, times[-1], len(times)))


def _diagonal(
    energies: Array, vectors: Array, start: Array, matrices: Sequence[Any], gap: float
) -> list[float]:
    """Average in the projections of a state on the levels, which are merged up to this gap."""
    firsts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > gap * (np.ptp(energies) or 1))
    parts = np.add.reduceat(vectors * (vectors.conj().T @ start), firsts, axis=1)
    return [float(np.vdot(parts, each @ parts).real) for each in matrices]
