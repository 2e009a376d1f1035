"""The double MPS ansatz: the ket sites 0 … L−1, then the bra sites L−1 … 0.

The train stands for Σ_a |u_a⟩⟨v_a|, with a on the middle bond, and K = [H, ·].
It is real whenever H and the state are.
"""

from dataclasses import dataclass, replace

import numpy as np

from tadm_core.ansatz.base import TraceNetwork, commutator_tolerance
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.networks.algebra import add, concatenate, identity, mirror, scale
from tadm_core.networks.compression import compress, right_canonical
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train, absorb

__all__ = ["DoubleMps", "halves", "of_antisymmetric"]

_MIXING = 0.1
"""The share of the fully mixed state in each site's weight."""


def halves(train: Train) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The tensors of the kets u and of the kets v, both by site, with a as last right bond."""
    length = len(train) // 2
    return train.tensors[:length], mirror(train).tensors[:length]


def _product(first: Array, second: Array) -> Array:
    """One site of the product of two MPOs, uncompressed."""
    merged = np.einsum("asmb,cmtd->acstbd", first, second)
    return np.asarray(merged.reshape(first.shape[0] * second.shape[0], *first.shape[1:3], -1))


def _reverse_bra_sites(array: Array, length: int, dimension: int) -> Array:
    legs = array.reshape(-1, *[dimension] * length)
    return legs.transpose(0, *range(length, 0, -1)).reshape(dimension**length, -1)


@dataclass(frozen=True, slots=True)
class DoubleMps:
    """Two tensors for each site. An operator would need an exponentially large middle bond."""

    needs_pure_state: bool = True
    phase: complex = 1.0
    parity: int = -1

    def physical_dimensions(self, length: int, dimension: int) -> list[int]:
        return [dimension] * (2 * length)

    def encode(self, target: State | Operator) -> Train:
        return compress(concatenate(target.train, mirror(target.train)))

    def commutator(self, hamiltonian: Operator) -> Train:
        one = identity(hamiltonian.length, hamiltonian.dimension)
        on_ket = concatenate(hamiltonian.train, one)
        return compress(add(on_ket, scale(mirror(on_ket), -1)), commutator_tolerance(hamiltonian))

    def site_weights(self, target: Train) -> list[Array]:
        # The energies of ket and bra are extensive and cancel. In the plain norm, rounding in ℭ⁴
        # would grow with their eighth power.
        weights, density = [], np.ones((1, 1))
        for tensor in right_canonical(target).tensors[: len(target) // 2]:
            half = absorb(density, tensor)
            local = np.einsum("asb,atb->st", half, tensor.conj())
            density = np.tensordot(tensor.conj(), half, axes=([0, 1], [0, 1]))
            values, vectors = np.linalg.eigh(local)
            values = (1 - _MIXING) * values + _MIXING / len(values)
            weights.append((vectors * np.sqrt(values)) @ vectors.conj().T)
        return weights + [weight.conj() for weight in weights[::-1]]

    def to_matrix(self, vector: Array, length: int, dimension: int) -> Array:
        return _reverse_bra_sites(vector, length, dimension)

    def from_matrix(self, matrix: Array, length: int, dimension: int) -> Array:
        return _reverse_bra_sites(matrix, length, dimension).ravel()

    def trace_networks(self, average: Residual, hamiltonian: Operator) -> list[TraceNetwork]:
        # tr(ρ̄ O) = tr(O ρ₀) − tr(O H M) + tr(H O M), and tr(A |u⟩⟨v|) = ⟨v|A|u⟩.
        h = hamiltonian.train.tensors
        (u0, v0), (u, v) = halves(average.offset), halves(average.train)

        def initial(site: int, tensor: Array) -> tuple[Array, Array, Array]:
            return v0[site], tensor, u0[site]

        def from_left(site: int, tensor: Array) -> tuple[Array, Array, Array]:
            return v[site], _product(tensor, h[site]), u[site]

        def from_right(site: int, tensor: Array) -> tuple[Array, Array, Array]:
            return v[site], _product(h[site], tensor), u[site]

        edge0, edge = (np.eye(kets[-1].shape[-1])[:, None, :] for kets in (u0, u))
        return [
            TraceNetwork(initial, edge0, 1.0, average.offset.log_scale),
            TraceNetwork(from_left, edge, -1.0, average.train.log_scale),
            TraceNetwork(from_right, edge, 1.0, average.train.log_scale),
        ]


def of_antisymmetric(networks: list[TraceNetwork]) -> list[TraceNetwork]:
    """For M† = −M the last network adds as much to the real part as the one before it."""
    initial, from_left, _ = networks
    return [initial, replace(from_left, sign=2 * from_left.sign)]
