"""The exact M of a short chain, from the eigenbasis of H."""

import math
from dataclasses import dataclass

import numpy as np

from tadm_core.ansatz import Ansatz
from tadm_core.models.operator import Operator
from tadm_core.networks.train import Array, Train

__all__ = ["Complete", "in_eigenbasis", "solve_complete"]

_RESOLUTION = 1e-10
"""Slower frequencies, as a share of the spectral width, are left alone. M grows as their inverse,
and its rounding would spoil the sixth digit of ρ̄."""
_DEGENERATE = 1e-13
"""Still slower ones are the rounding of equal energies."""


@dataclass(frozen=True, slots=True)
class Complete:
    correction: Array
    """M as a dense train."""
    minus: float
    """The objective of T−."""
    motion: float
    """‖Kρ̄‖²."""
    time: float
    """The inverse of the slowest frequency that is averaged, in the units of H."""
    unresolved: float
    """The squared norm of what moves more slowly than that."""


def in_eigenbasis(
    ansatz: Ansatz, hamiltonian: Operator, train: Train, unit: float
) -> tuple[Array, Array, Array]:
    """The eigenvectors of H, a train's matrix elements between them, and their frequencies."""
    energies, vectors = np.linalg.eigh(hamiltonian.to_dense())
    matrix = ansatz.to_matrix(train.to_dense(), hamiltonian.length, hamiltonian.dimension)
    return (
        vectors,
        vectors.conj().T @ matrix @ vectors,
        np.subtract.outer(energies, energies) / unit,
    )


def solve_complete(
    ansatz: Ansatz, hamiltonian: Operator, start: Train, unit: float, damping: float
) -> Complete:
    """Minimise ‖ρ₀ − KM‖² + damping ‖M‖², for ρ₀ of norm one and K in this unit of frequency."""
    chain = (hamiltonian.length, hamiltonian.dimension)
    vectors, elements, gaps = in_eigenbasis(ansatz, hamiltonian, start, unit)
    width, squares = float(gaps.max()), gaps**2 + damping
    resolved = squares > (_RESOLUTION * width) ** 2
    inverse = resolved * gaps / np.where(resolved, squares, 1.0)
    solution = vectors @ (elements * inverse) @ vectors.conj().T
    weights, kept = np.abs(elements) ** 2, 1 - gaps * inverse
    return Complete(
        correction=ansatz.from_matrix(solution / ansatz.phase, *chain),
        minus=float(np.sum(weights * kept)),
        motion=float(np.sum(weights * (kept * gaps) ** 2)),
        time=1 / (_RESOLUTION * width * unit) if width else math.inf,
        unresolved=float(weights[~resolved & (np.abs(gaps) > _DEGENERATE * width)].sum()),
    )
