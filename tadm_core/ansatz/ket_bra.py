"""The spectrum of a double-MPS average, from the bond between its kets and its bras."""

import math
from dataclasses import dataclass

import numpy as np

from tadm_core.ansatz.double_mps import halves
from tadm_core.networks.algebra import identity, multiply
from tadm_core.networks.contractions import as_matrix, extend_block
from tadm_core.networks.decompositions import gram_factor
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train

__all__ = ["KetBra", "ket_bra"]


@dataclass(frozen=True, slots=True)
class KetBra:
    """How close a double-MPS average is to a density matrix. Values below 1e-6 are rounding."""

    entropy: float
    """−Σ p ln p over the positive eigenvalues of the Hermitian part, scaled to sum to one."""
    negativity: float
    """The sum of the sizes of its negative eigenvalues."""
    non_hermiticity: float
    """‖ρ̄ − ρ̄†‖ / (2‖ρ̄‖)."""


def ket_bra(average: Residual, hamiltonian: Train) -> KetBra:
    """Write ρ̄ = ψψ† − (HU)V† + U(HV)† in an orthonormal basis of these five sets of kets."""
    one = identity(len(hamiltonian), hamiltonian.tensors[0].shape[1])
    powers = [one, hamiltonian, multiply(hamiltonian, hamiltonian).balanced()]
    psi, (u, v) = halves(average.offset)[0], halves(average.train)
    kets = {"psi": psi, "u": u, "v": v}
    sets = [("psi", 0), ("u", 0), ("u", 1), ("v", 0), ("v", 1)]
    known: dict[tuple[str, str, int], Array] = {}

    def block(bra: str, ket: str, power: int) -> Array:
        if bra > ket:
            return block(ket, bra, power).conj().T
        if (bra, ket, power) not in known:
            known[bra, ket, power] = _matrix_elements(kets[bra], powers[power], kets[ket])
        return known[bra, ket, power]

    gram = np.block([[block(a, b, m + n) for b, n in sets] for a, m in sets])
    sizes = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    factor = gram_factor(gram / np.outer(sizes, sizes)) * sizes
    ends = np.cumsum([kets[name][-1].shape[-1] for name, _ in sets])
    state, plain_u, h_u, plain_v, h_v = np.split(factor, ends[:-1], axis=1)
    commutator = h_u @ plain_v.conj().T - plain_u @ h_v.conj().T
    rho = state @ state.conj().T - math.exp(average.train.log_scale) * commutator

    values = np.linalg.eigvalsh((rho + rho.conj().T) / 2)
    weights = values[values > 0] / values[values > 0].sum()
    return KetBra(
        entropy=float(-weights @ np.log(weights)) + 0.0,
        negativity=float(np.abs(values[values < 0]).sum()),
        non_hermiticity=float(np.linalg.norm(rho - rho.conj().T) / np.linalg.norm(rho) / 2),
    )


def _matrix_elements(bras: tuple[Array, ...], operator: Train, kets: tuple[Array, ...]) -> Array:
    block = np.ones((1, 1, 1))
    for bra, tensor, ket in zip(bras, operator.tensors, kets, strict=True):
        block = extend_block(block, as_matrix(tensor), bra, ket)
    return block[:, 0, :]
