"""The exact average of a state on a short chain, made once for many operators."""

import math
from functools import reduce

import numpy as np

from tadm_core.checks.pieces import Sites
from tadm_core.models.energies import energies
from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.state import State
from tadm_core.networks.compression import canonical
from tadm_core.networks.train import Array, Train
from tadm_core.reference._eigenbasis import Eigenbasis, chunks, group
from tadm_core.reference._expansion import Expansion
from tadm_core.reference._inputs import to_sparse
from tadm_core.reference._sectors import norm_bound, real_if_possible, split

__all__ = ["DenseAverage", "on_sites"]

_EQUAL = 1e-13
"""Energies this close, as a share of H's norm, count as equal, as in the reference `exact`."""
_ROUNDING, _CROWDING = 1e-7, 1e-13
"""Of a value: always, and times H's norm over its weakest term."""
_FOURTH_ORDER = 1e-6
"""If H's slowest rate is below this share of the typical one, higher orders split levels unseen."""


def on_sites(state: State, kept: Sites) -> State | Array:
    """What is left of a state on some sites: a state, or a density matrix if it was entangled."""
    tensors = state.train.tensors
    if len(kept) == state.length:
        return state
    if state.train.max_bond == 1:
        sizes = (np.linalg.norm(t) if state.pure else t[0, :, :, 0].trace() for t in tensors)
        normalised = [tensor / size for tensor, size in zip(tensors, sizes, strict=True)]
        return State(Train(tuple(normalised[site] for site in kept)))
    if kept[0] > kept[-1]:  # across the ends of a ring, whose correlation is dropped
        cut = state.length - kept[0]
        return np.kron(_reduced(state, kept[:cut]), _reduced(state, kept[cut:]))
    return _reduced(state, kept)


def _reduced(state: State, kept: Sites) -> Array:
    first, end = kept[0], kept[-1] + 1
    if state.pure:
        tensors = canonical(state.train, first).tensors[first:end]
        block = reduce(lambda a, b: np.tensordot(a, b, axes=1), tensors)
        rows = np.moveaxis(block, 0, -1).reshape(state.dimension ** len(kept), -1)
        matrix = rows @ rows.conj().T
    else:
        window = list(state.train.tensors[first:end])
        left, right = np.ones((1, 1)), np.ones((1, 1))
        for tensor in state.train.tensors[:first]:
            left = left @ np.einsum("assb->ab", tensor) / np.linalg.norm(left)
        for tensor in state.train.tensors[end:][::-1]:
            right = np.einsum("assb->ab", tensor) @ right / np.linalg.norm(right)
        window[0] = np.tensordot(left, window[0], axes=1)
        window[-1] = window[-1] @ right
        matrix = Train(tuple(window)).to_dense()
    return np.asarray(matrix / matrix.trace())


class DenseAverage:
    """`merged` is the weight in degenerate levels; `doubt` is a share of an operator's size."""

    def __init__(self, hamiltonian: Operator, state: State | Array, tau: float) -> None:
        matrix = to_sparse(split_constant(hamiltonian)[1])
        start = real_if_possible(state.to_dense() if isinstance(state, State) else state)
        sectors = split(matrix, hamiltonian.length, hamiltonian.dimension)
        if start.ndim == 1:
            basis = Eigenbasis(tuple(s for s in sectors if np.linalg.norm(s.basis @ start) > 1e-10))
            expansion = Expansion(basis, basis.amplitudes(start))
            weights = np.abs(expansion.values) ** 2
        else:
            basis = Eigenbasis(sectors)
            expansion = Expansion(basis, basis.matrix(start))
            weights = expansion.values.diagonal().real
        norm, scales = norm_bound(matrix), energies(hamiltonian)
        levels, fine, coarse = (group(basis.energies, k * _EQUAL * norm) for k in (1, 0.1, 10))

        def shared(levels: Array) -> float:
            return float(weights[np.bincount(levels)[levels] > 1].sum())

        self.merged = shared(levels) if math.isinf(tau) else 0.0
        self.doubt = _ROUNDING
        if math.isfinite(tau):
            self.doubt += min(1e-2 * _CROWDING * norm * tau, 2.0)
        elif scales.slowest:
            is_split_unseen = scales.slowest < _FOURTH_ORDER * scales.typical
            self.doubt += 2 * (shared(coarse) - (0.0 if is_split_unseen else shared(fine)))
            self.doubt += min(_CROWDING * norm / math.sqrt(scales.slowest * scales.typical), 2.0)

        self._is_root = expansion.pure and math.isinf(tau)
        if self._is_root:
            root = expansion.root(levels, tau)
            self._parts = [basis.superpose(root[rows]) for rows in chunks(root.shape[0])]
        else:
            self._parts = [basis.to_sites(expansion.averaged(levels, tau))]

    def expectation(self, operator: Operator) -> float:
        """Without the operator's constant."""
        matrix = to_sparse(split_constant(operator)[1])
        if self._is_root:
            return float(sum(np.vdot(part, matrix @ part).real for part in self._parts))
        entries = matrix.tocoo()
        return float((entries.data @ self._parts[0][entries.col, entries.row]).real)
