"""The frequency-basis preconditioner.

The part of the generator that acts on one side of a site alone is diagonalised. In those two
bases the local operator is nearly diagonal in the bonds. Its small diagonal blocks are inverted.
"""

import weakref
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from tadm_core.networks.train import Array
from tadm_core.solver.local import Preconditioner
from tadm_core.solver.problem import Problem
from tadm_core.solver.workspace import Workspace

__all__ = ["FrequencyBasis"]

_RIDGE = 1e-8
"""The share of the mean diagonal that is added before inverting, as the blocks can be singular."""


@dataclass(frozen=True, slots=True)
class _Side:
    frequencies: Array
    vectors: Array
    diagonal: Array
    """The diagonal of each channel of N's block in this basis: (frequency, channel)."""


class FrequencyBasis:
    """Builds the preconditioner of each site, and keeps each side's basis while its block lives."""

    def __init__(self, problem: Problem) -> None:
        self._phase = problem.phase
        traces = [t.trace(axis1=1, axis2=2) / t.shape[1] for t in problem.generator.tensors]
        edge = np.ones(1)
        self._traced_before = list(accumulate(traces, np.matmul, initial=edge))
        flipped = (trace.T for trace in traces[::-1])
        self._traced_from = list(accumulate(flipped, np.matmul, initial=edge))[::-1]
        self._sides: dict[tuple[int, int], tuple[weakref.ref[Array], _Side]] = {}

    def __call__(self, workspace: Workspace, site: int) -> Preconditioner:
        operator, generator = workspace.local_operator(site), workspace.generator
        left = self._side(operator.left, generator.left(site), self._traced_from[site], 0)
        right = self._side(operator.right, generator.right(site), self._traced_before[site + 1], 1)
        is_real = not any(map(np.iscomplexobj, (operator.left, operator.tensor, operator.right)))
        vectors, diagonal = left.vectors, left.diagonal
        weights = np.ones(len(vectors))
        if is_real and np.iscomplexobj(vectors):
            # Negative frequencies hold the complex conjugates of what the positive ones hold.
            zero = 1e-4 * np.abs(left.frequencies).max()
            kept = left.frequencies >= -zero
            vectors, diagonal = vectors[:, kept], diagonal[kept]
            weights = np.where(left.frequencies[kept] > zero, 2.0, 1.0)
        # a [w], [w] s t v -> s t a v; then s t a [v], c [v] -> s t a c
        blocks = diagonal @ operator.tensor.transpose(1, 2, 0, 3) @ right.diagonal.T
        inverse = _invert(blocks, operator.mean_diagonal()) * weights[:, None]
        return _Rotated(vectors, inverse, right.vectors, is_real)

    def _side(self, block: Array, generator_block: Array, traced_rest: Array, end: int) -> _Side:
        key = id(block), end  # mirrored halves share their blocks
        if key not in self._sides:
            own_part = (traced_rest @ generator_block) / self._phase
            frequencies, vectors = np.linalg.eigh(own_part)
            rotated = _times(block.reshape(-1, len(vectors)), vectors).reshape(block.shape)
            diagonal = np.einsum("ac,awc->cw", vectors.conj(), rotated)
            sides = self._sides
            watch = weakref.ref(block, lambda _: sides.pop(key, None))
            sides[key] = (watch, _Side(frequencies, vectors, diagonal))
        return self._sides[key][1]


def _times(matrix: Array, vectors: Array) -> Array:
    """matrix @ vectors, in real arithmetic if only the vectors are complex."""
    if np.iscomplexobj(vectors) and not np.iscomplexobj(matrix):
        pairs = np.ascontiguousarray(vectors).view(matrix.dtype)
        return np.asarray(matrix @ pairs).view(vectors.dtype)
    return np.asarray(matrix @ vectors)


def _invert(blocks: Array, mean: float) -> Array:
    """Invert the positive matrices blocks[:, :, a, c] all at once, by Gauss–Jordan elimination."""
    ridge = _RIDGE * max(mean, 1e-30)
    inverse = blocks.copy()
    for k in range(len(blocks)):
        pivot = 1 / (np.abs(inverse[k, k].real) + ridge)
        row, column = inverse[k] * pivot, inverse[:, k].copy()
        inverse -= column[:, None] * row
        inverse[k], inverse[:, k] = row, -column * pivot
        inverse[k, k] = pivot
    return inverse


class _Rotated:
    """Rotate both bonds, apply the inverted blocks, and rotate back."""

    def __init__(self, left: Array, inverse: Array, right: Array, is_real: bool) -> None:
        self._exact = (left, inverse, right)
        self._split = is_real and np.iscomplexobj(left)
        self._cast: dict[np.dtype[np.generic], tuple[Array, ...]] = {}

    def _arrays(self, dtype: np.dtype[np.generic]) -> tuple[Array, ...]:
        if dtype not in self._cast:
            left, inverse, right = self._exact
            wide = np.result_type(dtype, np.complex64) if self._split else dtype
            rows = np.concatenate([left.real.T, -left.imag.T]) if self._split else left.conj().T
            self._cast[dtype] = (
                rows.astype(dtype),
                inverse.astype(wide),
                right.conj().astype(wide),
                right.T.astype(wide),
            )
        return self._cast[dtype]

    def __call__(self, residual: Array) -> Array:
        rows, inverse, into, back = self._arrays(residual.dtype)
        bond, physical, _ = residual.shape
        x = rows @ residual.reshape(bond, -1)
        if self._split:
            x = x[: len(x) // 2] + 1j * x[len(x) // 2 :]
        x = (x.reshape(-1, len(into)) @ into).reshape(-1, physical, len(into))
        x = (inverse * x.swapaxes(0, 1)).sum(axis=1).swapaxes(0, 1)  # s [t] a c, a [t] c -> a s c
        x = (x.reshape(-1, len(into)) @ back).reshape(len(x), -1)
        if self._split:
            x = np.concatenate([x.real, x.imag])
        return np.asarray(rows.conj().T @ x).reshape(residual.shape)
