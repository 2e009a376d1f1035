"""The MPO ansatz, in real arithmetic.

Each site's matrices are expanded in an orthonormal Hermitian basis. A Hermitian operator is then
a real train, and K = i[H, ·] a real antisymmetric one, whether or not H is real.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tadm_core.ansatz.base import TraceNetwork, commutator_tolerance, is_delicate
from tadm_core.models.operator import Operator, mean_eigenvalue, split_constant
from tadm_core.models.sites import Site
from tadm_core.models.spins import hermitian_basis
from tadm_core.models.state import State
from tadm_core.networks.algebra import add, outer, real_part, scale
from tadm_core.networks.compression import TOLERANCE, compress
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train

__all__ = ["Mpo"]


def _coefficients(tensor: Array) -> Array:
    """An operator tensor in the Hermitian basis: (left, basis, right)."""
    return np.asarray(np.einsum("mts,astb->amb", hermitian_basis(tensor.shape[1]), tensor))


def _left_multiplication(tensor: Array) -> Array:
    """tr(B_m W B_n), as (left, m, n, right)."""
    basis = hermitian_basis(tensor.shape[1])
    pairs = np.einsum("ntu,mus->mnst", basis, basis)
    return np.tensordot(tensor, pairs, axes=([1, 2], [2, 3])).transpose(0, 2, 3, 1)


def _group_bases(length: int, dimension: int) -> list[Array]:
    """The Hermitian bases of runs of sites. Longer runs make fewer passes over a dense array."""
    most = 3 if dimension == 2 else 1
    runs = (min(most, length - first) for first in range(0, length, most))
    return [reduce(np.kron, [hermitian_basis(dimension)] * run) for run in runs]


def _on_each_leg(matrices: list[Array], vector: Array) -> Array:
    for matrix in matrices:  # each pass moves the first leg to the end
        vector = vector.reshape(len(matrix), -1).T @ matrix
    return vector.ravel()


@dataclass(frozen=True, slots=True)
class Mpo:
    """One tensor for each site, with the ket and bra legs merged."""

    needs_pure_state: bool = False
    phase: complex = 1j
    parity: int = 0

    def physical_dimensions(self, length: int, dimension: int) -> list[int]:
        return [dimension**2] * length

    def encode(self, target: State | Operator) -> Train:
        mpo = target.train
        if isinstance(target, State) and target.pure:
            mpo = outer(mpo, mpo)
        train = Train(tuple(map(_coefficients, mpo.tensors)), mpo.log_scale)
        if not is_delicate(target):
            return compress(real_part(train))
        if any(np.any(tensor.imag) for tensor in train.tensors):
            return real_part(train)
        return Train(tuple(tensor.real for tensor in train.tensors), train.log_scale)

    def traceless(self, operator: Operator) -> Train:
        """A Hermitian operator without its trace, canonical. Its scale is √(tr O² / tr 1)."""
        rest = split_constant(operator)[1]
        train, log_root = self.encode(rest), rest.length * math.log(rest.dimension) / 2
        whole = Train(train.tensors, train.log_scale - log_root)
        one = Train((np.eye(rest.dimension**2, 1)[None],) * rest.length)
        if not (mean := mean_eigenvalue(rest)):
            return compress(whole)
        result = compress(add(whole, scale(one, -mean)))
        is_rounding = result.log_scale < math.log(TOLERANCE) + math.log(abs(mean))
        return Train(result.tensors, -math.inf) if is_rounding else result

    def decode(self, train: Train, site: Site) -> Operator:
        """The inverse of `encode`."""
        basis = hermitian_basis(site.dimension)
        tensors = tuple(np.einsum("amb,mst->astb", tensor, basis) for tensor in train.tensors)
        if train.log_scale == -math.inf:
            return Operator(len(train), site, ())
        return Operator(len(train), site, None, Train(tensors, train.log_scale))

    def commutator(self, hamiltonian: Operator) -> Train:
        # Multiplying from the right is the complex conjugate of multiplying from the left.
        mpo = hamiltonian.train
        left = Train(tuple(map(_left_multiplication, mpo.tensors)), mpo.log_scale)
        return compress(real_part(scale(left, 2j)), commutator_tolerance(hamiltonian))

    def site_weights(self, target: Train) -> list[Array]:
        size = target.tensors[0].shape[1]
        return [np.eye(size) / size**0.5] * len(target)

    def to_matrix(self, vector: Array, length: int, dimension: int) -> Array:
        bases = _group_bases(length, dimension)
        legs = _on_each_leg([basis.reshape(len(basis), -1) for basis in bases], vector)
        legs = legs.reshape([size for basis in bases for size in basis.shape[1:]])
        rows_first = [*range(0, legs.ndim, 2), *range(1, legs.ndim, 2)]
        return legs.transpose(rows_first).reshape(dimension**length, -1)

    def from_matrix(self, matrix: Array, length: int, dimension: int) -> Array:
        bases = _group_bases(length, dimension)
        by_run = [leg for run in range(len(bases)) for leg in (run, len(bases) + run)]
        legs = matrix.reshape([basis.shape[1] for basis in bases] * 2).transpose(by_run)
        return _on_each_leg([basis.reshape(len(basis), -1).conj().T for basis in bases], legs).real

    def trace_networks(self, average: Residual, hamiltonian: Operator) -> list[TraceNetwork]:
        start, commutator, correction = average.offset, average.operator, average.train
        identity = np.eye(hamiltonian.dimension**2)[None, :, :, None]

        def bra(tensor: Array) -> Array:
            coefficients = _coefficients(tensor)
            return coefficients if np.any(coefficients.imag) else coefficients.real

        def initial(site: int, tensor: Array) -> tuple[Array, Array, Array]:
            return bra(tensor), identity, start.tensors[site]

        def removed(site: int, tensor: Array) -> tuple[Array, Array, Array]:
            return bra(tensor), commutator.tensors[site], correction.tensors[site]

        edge = np.ones((1, 1, 1))
        return [
            TraceNetwork(initial, edge, 1.0, start.log_scale),
            TraceNetwork(removed, edge, -1.0, commutator.log_scale + correction.log_scale),
        ]
