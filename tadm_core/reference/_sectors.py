"""Split a sparse Hamiltonian into blocks that can be diagonalised one at a time.

Three kinds of symmetry are read off the matrix itself: reflection of the chain, reversal of all
spins, and any conserved quantity that is diagonal in the site basis (total Sz, its parity).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

__all__ = ["Array", "Sector", "Sparse", "norm_bound", "real_if_possible", "split"]

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "scipy.sparse.csr_array[Any, tuple[int, int]]"

_ROUNDING = 16 * np.finfo(float).eps
"""What summing the same terms in another order can change, as a share of the norm."""
_SMALLEST_SECTOR = 128
"""Smaller blocks are pooled: they cost more in bookkeeping than in diagonalisation."""


@dataclass(frozen=True, eq=False)
class Sector:
    """An invariant subspace of H, diagonalised on first use."""

    basis: Sparse
    """Real orthonormal rows that span the subspace, in the site basis."""
    hamiltonian: Sparse
    """H between those rows."""

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        # NumPy's eigh releases the GIL, so a worker stays responsive; SciPy's does not.
        energies, vectors = np.linalg.eigh(self.hamiltonian.toarray())
        return energies, vectors

    @property
    def energies(self) -> Array:
        return self._eigen[0]

    @property
    def vectors(self) -> Array:
        """Eigenvectors as columns, in the sector's basis."""
        return self._eigen[1]


def norm_bound(matrix: Sparse) -> float:
    """The largest absolute row sum, which bounds the spectral norm of a Hermitian matrix."""
    return float(abs(matrix).sum(axis=1).max())


def real_if_possible(values: Array) -> Array:
    """Drop an imaginary part that is exactly zero."""
    if np.iscomplexobj(values) and not values.imag.any():
        return np.ascontiguousarray(values.real)
    return values


def split(hamiltonian: Sparse, length: int, dimension: int) -> tuple[Sector, ...]:
    """The sectors of H; together their bases span the whole space."""
    noise = _ROUNDING * norm_bound(hamiltonian)
    hamiltonian = _without_noise(hamiltonian, noise)
    index = np.arange(dimension**length)
    reflection = index.reshape((dimension,) * length).T.ravel()
    reversal = index[::-1]
    symmetries: list[Array] = []
    for permutation in (reflection, reversal, reflection[reversal]):
        if len(symmetries) < 2 and (
            norm_bound(hamiltonian[permutation][:, permutation] - hamiltonian) <= noise
        ):
            symmetries.append(permutation)

    sectors = []
    for parities in itertools.product((1, -1), repeat=len(symmetries)):
        basis = _symmetric_basis(len(index), symmetries, parities)
        block = scipy.sparse.csr_array(basis @ hamiltonian @ basis.T)
        sectors += [Sector(basis[rows], block[rows][:, rows]) for rows in _uncoupled_rows(block)]
    return tuple(sectors)


def _without_noise(matrix: Sparse, noise: float) -> Sparse:
    """Remove what rounding leaves of terms that cancel, such as XX against YY."""
    faint = matrix.copy()
    faint.data[np.abs(faint.data) > noise] = 0
    cleaned = (
        scipy.sparse.csr_array(matrix - faint) if norm_bound(faint) <= noise else matrix.copy()
    )
    cleaned.eliminate_zeros()
    return cleaned


def _symmetric_basis(size: int, symmetries: list[Array], parities: tuple[int, ...]) -> Sparse:
    """Orthonormal rows with the given parity under each of some commuting involutions."""
    identity = scipy.sparse.eye_array(size, format="csr")
    projector = identity
    first_of_orbit = np.arange(size)
    for permutation, parity in zip(symmetries, parities, strict=True):
        projector = scipy.sparse.csr_array(projector @ (identity + parity * identity[permutation]))
        first_of_orbit = np.minimum(first_of_orbit, first_of_orbit[permutation])
    norms = np.sqrt(projector.multiply(projector).sum(axis=1))
    rows = np.flatnonzero((first_of_orbit == np.arange(size)) & (norms > 0))
    return scipy.sparse.csr_array(scipy.sparse.diags_array(1 / norms[rows]) @ projector[rows])


def _uncoupled_rows(block: Sparse) -> list[Array]:
    """Groups of rows that the block does not connect with each other."""
    if block.shape[0] == 0:
        return []
    labels = scipy.sparse.csgraph.connected_components(abs(block), directed=False)[1]
    counts = np.bincount(labels)
    order = np.argsort(labels, kind="stable")
    groups: list[Array] = []
    pool = order[:0]
    for rows in np.split(order, np.cumsum(counts)[:-1]):
        if len(rows) >= _SMALLEST_SECTOR:
            groups.append(rows)
            continue
        pool = np.concatenate([pool, rows])
        if len(pool) >= _SMALLEST_SECTOR:
            groups.append(pool)
            pool = order[:0]
    return [*groups, pool] if len(pool) else groups
