"""Change between the site basis and the eigenvectors of some sectors of H."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from tadm_core.reference._sectors import Array, Sector, Sparse

__all__ = ["Eigenbasis", "chunks", "group", "product"]

_CHUNK = 256


def chunks(count: int) -> Iterator[slice]:
    """Slices short enough that a band of a full matrix is a small temporary."""
    return (slice(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK))


def group(values: Array, tolerance: float) -> Array:
    """Label values from 0 upwards; neighbours no further apart than tolerance share a label."""
    order = np.argsort(values, kind="stable")
    labels = np.empty(len(values), dtype=np.intp)
    labels[order] = np.cumsum(np.diff(values[order], prepend=values[order[0]]) > tolerance)
    return labels


def product(left: Array | Sparse, right: Array) -> Array:
    """left @ right, without the complex copy of a real factor, which doubles the work."""
    result: Array
    if left.dtype.kind == right.dtype.kind:
        result = left @ right
    elif right.dtype.kind == "c":
        pairs = np.ascontiguousarray(right.reshape(len(right), -1)).view(float)
        result = (left @ pairs).view(complex).reshape(left.shape[0], *right.shape[1:])
    elif isinstance(left, np.ndarray) and right.ndim == 2:
        result = product(right.T, left.T).T
    else:
        result = left @ right
    return result


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The eigenvectors of the given sectors, numbered sector after sector."""

    sectors: tuple[Sector, ...]

    @cached_property
    def energies(self) -> Array:
        return np.concatenate([sector.energies for sector in self.sectors])

    @cached_property
    def labels(self) -> Array:
        """The index of each eigenvector's sector."""
        return np.repeat(np.arange(len(self.sectors)), [s.basis.shape[0] for s in self.sectors])

    def _placed(self) -> Iterator[tuple[slice, Sector]]:
        start = 0
        for sector in self.sectors:
            stop = start + sector.basis.shape[0]
            yield slice(start, stop), sector
            start = stop

    def amplitudes(self, vector: Array) -> Array:
        """⟨E|vector⟩ for each eigenvector."""
        return np.concatenate(
            [product(sector.vectors.conj().T, sector.basis @ vector) for sector in self.sectors]
        )

    def matrix(self, hermitian: Array | Sparse) -> Array:
        """⟨E|A|E'⟩ for a Hermitian matrix A in the site basis."""
        size = len(self.energies)
        result = np.zeros((size, size), np.result_type(hermitian.dtype, self.sectors[0].vectors))
        for (rows, bra), (columns, ket) in itertools.combinations_with_replacement(
            self._placed(), 2
        ):
            block = bra.basis @ hermitian @ ket.basis.T
            if not isinstance(block, np.ndarray) and not block.count_nonzero():
                continue
            half = product(block, ket.vectors)
            del block
            # A diagonal block is Hermitian too: multiply out its upper part only.
            bands = 4 if bra is ket else 1
            edges = np.linspace(0, rows.stop - rows.start, bands + 1).astype(int)
            for top, bottom in itertools.pairwise(edges):
                left = top if bra is ket else 0
                band = product(bra.vectors[:, top:bottom].conj().T, half[:, left:])
                here = slice(rows.start + top, rows.start + bottom)
                there = slice(columns.start + left, columns.stop)
                result[there, here] = band.conj().T
                result[here, there] = band
        return result

    def diagonal(self, hermitian: Sparse) -> Array:
        """⟨E|A|E⟩ for each eigenvector."""
        parts = []
        for sector in self.sectors:
            applied = (sector.basis @ hermitian @ sector.basis.T) @ sector.vectors
            parts.append(np.einsum("ij,ij->j", sector.vectors.conj(), applied).real)
        return np.concatenate(parts)

    def superpose(self, coefficients: Sparse) -> Array:
        """One column in the site basis for each row of few coefficients of eigenvectors."""
        dtype = np.result_type(coefficients.dtype, self.sectors[0].vectors)
        result = np.zeros((self.sectors[0].basis.shape[1], coefficients.shape[0]), dtype)
        for columns, sector in self._placed():
            part = scipy.sparse.csr_array(coefficients[:, columns])
            used = np.unique(part.indices)
            if len(used):
                result += sector.basis.T @ (sector.vectors.take(used, axis=1) @ part[:, used].T)
        return result

    def to_sites(self, matrix: Array) -> Array:
        """The inverse of `matrix`, for a Hermitian matrix that lives in these sectors."""
        return self._lift(self._lift(matrix).conj().T)

    def _lift(self, columns: Array) -> Array:
        stacked = np.concatenate(
            [product(sector.vectors, columns[rows]) for rows, sector in self._placed()]
        )
        lifted: Array = scipy.sparse.vstack([sector.basis for sector in self.sectors]).T @ stacked
        return lifted
