"""Trains whose bond states each have one charge: a whole number that adds up along the chain."""

import numpy as np

from tadm_core.networks.compression import TOLERANCE, left_canonical, split_norm
from tadm_core.networks.decompositions import svd
from tadm_core.networks.train import Array, Train

__all__ = ["basis_by_charge", "with_charges"]


def basis_by_charge(
    matrix: Array, rows: Array, tolerance: float, max_rank: int | None = None
) -> tuple[Array, Array]:
    """The leading left singular vectors, each within the rows of one charge, and those charges."""
    kinds = np.unique(rows)
    blocks = [svd(matrix[rows == kind])[:2] for kind in kinds]
    values = np.concatenate([s for _, s in blocks])
    rank = max(1, int(np.count_nonzero(values > tolerance * values.max())))
    kept = np.sort(np.argsort(-values, kind="stable")[: min(rank, max_rank or rank)])
    charges = np.repeat(kinds, [len(s) for _, s in blocks])[kept]
    basis = np.zeros((len(rows), len(kept)), matrix.dtype)
    for kind, (u, _) in zip(kinds, blocks, strict=True):
        columns = np.flatnonzero(charges == kind)
        basis[np.ix_(rows == kind, columns)] = u[:, : len(columns)]
    return basis, charges


def with_charges(state: Train, local: Array, total: int) -> tuple[list[Array], list[Array]]:
    """Right-orthonormal tensors of a state of one total charge, and the charges of all its bonds.

    Those of a bond are of the sites to its left; `local` are those of a site's states.
    """
    tensors, bonds, carry = [], [np.array([total])], np.ones((1, 1))
    for tensor in left_canonical(state).tensors[::-1]:
        matrix = (tensor @ carry).reshape(len(tensor), -1).T
        basis, charges = basis_by_charge(matrix, (bonds[-1] - local[:, None]).ravel(), TOLERANCE)
        tensors.append(np.ascontiguousarray(basis.T).reshape(len(charges), len(local), -1))
        bonds.append(charges)
        carry = split_norm((basis.conj().T @ matrix).T)[0]
    kept = bonds[-1] == 0
    tensors[-1], bonds[-1] = tensors[-1][kept], bonds[-1][kept]
    return tensors[::-1], bonds[::-1]
