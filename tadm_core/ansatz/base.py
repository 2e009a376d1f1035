"""What an ansatz provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from tadm_core.models.operator import Operator, sizes
from tadm_core.models.state import State, has_faint_part
from tadm_core.networks.compression import TOLERANCE
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train

__all__ = ["Ansatz", "TraceNetwork", "commutator_tolerance", "is_delicate"]

_LAST_DIGIT = 1e-15
"""A few times the rounding of one singular value decomposition."""


def is_delicate(target: State | Operator) -> bool:
    """Whether compressing its matrix could change an expectation value."""
    return has_faint_part(target) if isinstance(target, State) else sizes(target).is_wide


def commutator_tolerance(hamiltonian: Operator) -> float:
    """Where H has weak terms, K keeps all that is not rounding."""
    return _LAST_DIGIT if sizes(hamiltonian).is_wide else TOLERANCE


@dataclass(frozen=True, slots=True)
class TraceNetwork:
    """One part of tr(ρ̄ O), as three layers over the physical sites, for any MPO O."""

    layers: Callable[[int, Array], tuple[Array, Array, Array]]
    """(site, O's tensor there) -> the bra, operator and ket tensors."""
    right_edge: Array
    """The block that closes the network on the right."""
    sign: float
    log_scale: float


class Ansatz(Protocol):
    """A way to write the matrices ρ₀, M and ρ̄ = ρ₀ − KM as trains with one physical leg."""

    def __hash__(self) -> int: ...

    @property
    def needs_pure_state(self) -> bool: ...

    @property
    def phase(self) -> complex:
        """K = phase · [H, ·]."""

    @property
    def parity(self) -> int:
        """M's sign under the mirror where the ansatz itself fixes it, and otherwise 0."""

    def physical_dimensions(self, length: int, dimension: int) -> list[int]:
        """The size of the physical leg of each tensor."""

    def encode(self, target: State | Operator) -> Train:
        """The density matrix of a state, or a Hermitian operator.

        It is compressed and canonical unless the target `is_delicate`.
        """

    def commutator(self, hamiltonian: Operator) -> Train:
        """K, compressed."""

    def site_weights(self, target: Train) -> list[Array]:
        """Square roots of density matrices, one for each tensor, of what K typically acts on.

        Powers of K are compressed in the norm that these give, so that rounding is small there.
        """

    def to_matrix(self, vector: Array, length: int, dimension: int) -> Array:
        """The matrix that a dense train stands for. The map is unitary."""

    def from_matrix(self, matrix: Array, length: int, dimension: int) -> Array:
        """The inverse of `to_matrix`."""

    def trace_networks(self, average: Residual, hamiltonian: Operator) -> list[TraceNetwork]:
        """The networks that add up to tr(ρ̄ O)."""
