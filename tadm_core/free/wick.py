"""The value of any Pauli string in a Gaussian state of fermions, by Wick's theorem."""

from functools import cache

import numpy as np

from tadm_core.models.sites import site_of
from tadm_core.models.strings import String
from tadm_core.networks.train import Array

__all__ = ["gaussian_mean", "paulis_about"]


def paulis_about(axis: int) -> Array:
    """Give the Pauli matrices A, B and N in cyclic order, where N has this index in I, X, Y, Z."""
    return np.asarray(site_of().basis[[(axis + shift - 1) % 3 + 1 for shift in (1, 2, 3)]])


@cache
def _majoranas(index: int, axis: int, is_passed: bool) -> tuple[tuple[int, ...], complex]:
    """Write a Pauli matrix as a phase times a site's Majoranas, and N if a string passes it."""
    a, b, n = paulis_about(axis)
    options = {(): np.eye(2), (0,): a, (1,): b, (0, 1): a @ b}
    overlaps = {
        own: np.vdot(matrix @ n if is_passed else matrix, site_of().basis[index]) / 2
        for own, matrix in options.items()
    }
    own = max(overlaps, key=lambda own: abs(overlaps[own]))
    return own, complex(np.round(overlaps[own]))


def gaussian_mean(string: String, axis: int, covariance: Array) -> float:
    """Give the mean of a string in the Gaussian state with covariance[a, b] = ⟨iγ_aγ_b⟩."""
    indices, phase, modes = dict(string), 1 + 0j, list[int]()
    for site in range(string[-1][0], string[0][0] - 1, -1):
        own, factor = _majoranas(indices.get(site, 0), axis, len(modes) % 2 == 1)
        phase, modes = phase * factor, [2 * site + each for each in own] + modes
    if len(modes) % 2:
        return 0.0
    pairs = covariance[np.ix_(modes, modes)]
    return float((phase * (-1j) ** (len(modes) // 2)).real * _pfaffian(pairs))


def _pfaffian(matrix: Array) -> float:
    """Eliminate two rows at a time, with the largest entry of the first as the pivot."""
    result = 1.0
    while len(matrix):
        pivot = 1 + int(np.abs(matrix[0, 1:]).argmax())
        if not matrix[0, pivot]:
            return 0.0
        result *= matrix[0, pivot] * (-1) ** (pivot - 1)
        rest = np.delete(np.arange(len(matrix)), [0, pivot])
        update = np.outer(matrix[pivot, rest], matrix[0, rest]) / matrix[0, pivot]
        matrix = matrix[np.ix_(rest, rest)] + update - update.T
    return float(result)
