"""The time average of an infinite periodic chain of free fermions, as an integral over momenta.

The couplings and the initial correlations are read off the middle of the chain's stand-in. At each
momentum they are small matrices, and the average keeps what lies between equal levels.
"""

import math

import numpy as np

from tadm_core.networks.train import Array

__all__ = ["averaged_covariance"]

_MOMENTA = 2**13
"""So many momenta are summed for a cell of one site, and fewer for a longer one."""
_EQUAL = 1e-11
"""Two bands are one if they are this close, as a share of the highest level."""
_TAIL = 10.0
"""The initial correlations beyond the last that are read add up to so many times those."""


def averaged_covariance(
    coupling: Array, initial: Array, cell: int, tau: float
) -> tuple[Array, float]:
    """Give the averaged ⟨iγ_aγ_b⟩ on all Majoranas of the stand-in, and the error of an entry.

    `cell` is the number of Majoranas after which the coupling and the `initial` matrix repeat.
    """
    cells = len(coupling) // cell
    middle, reach = cells // 2, 3 * cells // 8 - 1
    h, start = (_by_distance(matrix, cell, middle, reach) for matrix in (coupling, initial))
    shifted = _by_distance(initial, cell, middle - 1, reach)
    error = _TAIL * max(np.abs(start[[0, 1, -2, -1]]).max(), np.abs(start - shifted).max())
    count = 2 * _MOMENTA // cell
    fine, coarse = (_integral(h, start, each, cells, tau) for each in (count, count // 2))
    distances = np.subtract.outer(range(cells), range(cells)).T + cells - 1
    whole = fine[distances].swapaxes(1, 2).reshape(len(coupling), -1)
    return whole, float(error + np.abs(fine - coarse)[cells - reach : cells + reach].max())


def _by_distance(matrix: Array, cell: int, row: int, reach: int) -> Array:
    """Give the blocks between one cell and those up to `reach` cells away on either side."""
    blocks = matrix.reshape(len(matrix) // cell, cell, -1, cell)
    return blocks[row, :, row - reach : row + reach + 1].swapaxes(0, 1)


def _integral(h: Array, start: Array, count: int, cells: int, tau: float) -> Array:
    """Give the averaged blocks at all distances below `cells`. The midpoints miss 0 and π."""
    momenta, reach = 2 * math.pi * (np.arange(count) + 0.5) / count, len(h) // 2
    waves = np.exp(1j * np.outer(momenta, range(-reach, reach + 1)))
    levels, modes = np.linalg.eigh(2j * np.tensordot(waves, h, axes=1))
    adjoints = modes.conj().swapaxes(1, 2)
    gaps = levels[:, :, None] - levels[:, None, :]
    is_equal = np.abs(gaps) <= _EQUAL * np.abs(levels).max()
    kept = is_equal if math.isinf(tau) else 1 / (1 + (tau * gaps) ** 2)
    averaged = modes @ (kept * (adjoints @ np.tensordot(waves, start, axes=1) @ modes)) @ adjoints
    back = np.exp(-1j * np.outer(range(1 - cells, cells), momenta))
    return np.asarray(np.tensordot(back, averaged, axes=1).real / count)
