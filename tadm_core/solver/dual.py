"""The problem whose solutions bound an operator's autocorrelation from below.

For any X, 2⟨O|X⟩ − ‖X‖² − τ²‖KX‖² is at most ⟨O|(1 + τ²K†K)⁻¹|O⟩, with equality at X = Ō. The
engine's objective is one minus that bound, and its train is X over the root of the damping.
"""

import math

import numpy as np

from tadm_core.ansatz.mpo import Mpo
from tadm_core.models.operator import Operator
from tadm_core.networks.compression import canonical, compress
from tadm_core.networks.train import Array, Train
from tadm_core.solver.complete import in_eigenbasis
from tadm_core.solver.objective import Objective, mirror_sign
from tadm_core.solver.problem import Problem, fold
from tadm_core.solver.resolution import ridge

__all__ = ["Dual"]


class Dual:
    """For an operator that moves, and a finite τ."""

    def __init__(self, hamiltonian: Operator, operator: Operator, tau: float) -> None:
        self._primal = Objective(Mpo(), hamiltonian, operator, plus=False, tau=tau)
        self._start = Train(Mpo().traceless(operator).tensors)

    def problem(self, *, use_symmetry: bool) -> Problem:
        primal = self._primal
        # Beyond the time of the ridge, X is that of the ridge's time. It still gives a bound.
        missing = max(ridge(plus=False) - primal.damping, 0.0)
        problem = Problem(
            primal.damped_square.balanced(),
            Train(self._start.tensors, math.log(primal.damping + missing) / 2).balanced(),
            missing,
            primal.generator.balanced(),
            Mpo().phase,
            lambda _, objective: objective,
            lambda: self._dense_solution(primal.damping + missing),
            ill_conditioned=False,
        )
        parity = use_symmetry and len(self._start) > 1 and mirror_sign(self._start)
        if parity and mirror_sign(primal.generator):
            return fold(problem, parity, primal.weights)
        return problem

    def first_guess(self, D: int) -> Train:
        """O itself, which is right for short times."""
        return Train(canonical(compress(self._start, max_bond=D), len(self._start) // 2).tensors)

    def _dense_solution(self, scale: float) -> tuple[Array, float]:
        hamiltonian, unit = self._primal.hamiltonian, math.exp(self._primal.log_frequency)
        vectors, elements, gaps = in_eigenbasis(Mpo(), hamiltonian, self._start, unit)
        damping = max(self._primal.damping, 1e-26)  # the square of the rounding of equal energies
        kept = damping / (gaps**2 + damping)
        solution = vectors @ (elements * kept / math.sqrt(scale)) @ vectors.conj().T
        vector = Mpo().from_matrix(solution, hamiltonian.length, hamiltonian.dimension)
        return vector, 1 - float(np.sum(np.abs(elements) ** 2 * kept))
