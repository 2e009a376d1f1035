"""The two objectives, and the figures that judge a solution.

With ρ̄ = ρ₀ − KM, T− minimises ‖ρ̄‖² and T+ minimises ‖Kρ̄‖², each divided by its value at M = 0.
Inside this module ρ₀ has norm one and K a root-mean-square eigenvalue of one.
"""

import math
from functools import cached_property

import numpy as np

from tadm_core.ansatz import Ansatz
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.networks import algebra
from tadm_core.networks.compression import canonical, compress, log_norm
from tadm_core.networks.contractions import sandwich, sandwich_with_size
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train
from tadm_core.solver.problem import Problem, fold

__all__ = ["Objective", "q_uses_fourth_power"]

_STATIONARY = 1e-13
"""A target is stationary if ‖[H, ρ₀]‖/‖ρ₀‖ is below this share of H's typical eigenvalue."""
_SYMMETRIC = 1e-12
"""A symmetry must hold to this relative accuracy, that is, up to rounding."""
_RIDGE_MINUS, _RIDGE_PLUS = 1e-10, 1e-13
"""They leave frequencies below 1e-5 (T−) or 6e-4 (T+) of the typical one unaveraged."""
_Q_ACCURACY = 1e-4
"""If rounding may change q by more than this share, it is computed again by QR."""


def q_uses_fourth_power(width: float, D: float, is_short: bool) -> bool:
    """Whether compressing the square of a K†K of this width is the cheapest way to q."""
    return width <= 12 or (3 * width <= D and not is_short)


def _rescaled(train: Train, log_factor: float) -> Train:
    return Train(train.tensors, train.log_scale + log_factor)


class Objective:
    """One case. Its trains are built when they are first needed, and only once."""

    def __init__(
        self,
        ansatz: Ansatz,
        hamiltonian: Operator,
        target: State | Operator,
        *,
        plus: bool,
        tau: float,
    ) -> None:
        self.ansatz, self.hamiltonian = ansatz, hamiltonian
        self._plus, self._tau = plus, tau
        self.target = ansatz.encode(target)
        self._start = Train(self.target.tensors)
        commutator = ansatz.commutator(hamiltonian)
        self.commutator = commutator.balanced()
        log_states = hamiltonian.length * math.log(hamiltonian.dimension)
        self._log_frequency = commutator.log_scale - log_states
        self._log_energy = log_norm(hamiltonian.train) - log_states / 2
        self._generator = Train(commutator.tensors, log_states)
        self._last_residual: tuple[Train, float] | None = None

    @cached_property
    def _drift(self) -> Train:
        """K†ρ₀."""
        return algebra.apply(algebra.adjoint(self._generator), self._start)

    @property
    def is_stationary(self) -> bool:
        if self.target.log_scale == -math.inf:
            return True
        log_rate = self._drift.log_scale + self._log_frequency
        return log_rate <= self._log_energy + math.log(_STATIONARY)

    @cached_property
    def _weights(self) -> list[Array]:
        return self.ansatz.site_weights(self._start)

    def _product(self, first: Train, second: Train) -> Train:
        weighted = algebra.multiply(first, algebra.times_product(second, self._weights))
        return algebra.times_product(weighted, list(map(np.linalg.inv, self._weights)))

    @cached_property
    def square(self) -> Train:
        """K†K, which is ℭ²."""
        return self._product(algebra.adjoint(self._generator), self._generator)

    @cached_property
    def fourth_power(self) -> Train:
        return self._product(self.square, self.square)

    @cached_property
    def _damping(self) -> float:
        """The weight of ‖M‖² that gives the average over a finite time."""
        return math.exp(-2 * (math.log(self._tau) + self._log_frequency))

    @cached_property
    def _damped_square(self) -> Train:
        if not self._damping:
            return self.square
        sizes = self.square.tensors[0].shape[1]
        one = algebra.scale(algebra.identity(len(self.square), sizes), self._damping)
        return compress(algebra.add(self.square, one))

    def _log_unit(self) -> float:
        """The engine's M times this is the M for ρ₀ and K as they are scaled here."""
        return self._drift.log_scale if self._plus else 0.0

    def problem(self, *, use_symmetry: bool) -> Problem:
        operator = self.fourth_power if self._plus else self._damped_square
        rhs = self._drift
        if self._plus:
            rhs = _rescaled(algebra.apply(self.square, rhs), -self._log_unit())
        problem = Problem(
            operator.balanced(),
            rhs.balanced(),
            _RIDGE_PLUS if self._plus else _RIDGE_MINUS,
            self._generator.balanced(),
            self.ansatz.phase,
            self._remaining,
            self._dense_inverse,
            ill_conditioned=self._plus,
        )
        parity = self._parity() if use_symmetry and len(rhs) > 1 else 0
        return fold(problem, parity, self._weights) if parity else problem

    def _parity(self) -> int:
        """M's sign under the mirror: −1 from ket to bra, +1 from left to right, else 0."""
        if self.ansatz.parity:  # a numerical test would fail on long chains, from rounding alone
            return self.ansatz.parity
        if algebra.is_close(self._start, algebra.mirror(self._start), _SYMMETRIC):
            mirrored = algebra.mirror(self._generator)
            for sign in (-1, 1):
                if algebra.is_close(self._generator, algebra.scale(mirrored, sign), _SYMMETRIC):
                    return sign
        return 0

    def first_guess(self, D: int) -> Train:
        """K†ρ₀, compressed. Random starts get T+ stuck."""
        guess = compress(self._drift, max_bond=D)
        tensors = canonical(guess, len(guess) // 2).tensors
        is_complex = guess.is_complex or self._generator.is_complex
        return Train(tuple(tensor.astype(complex if is_complex else float) for tensor in tensors))

    def correction(self, solution: Train) -> Train:
        """The M of ρ̄ = ρ₀ − KM for the target and the commutator as they were given."""
        return _rescaled(solution, self._log_unit() + self.target.log_scale - self._log_frequency)

    def _remaining(self, solution: Train, objective: float) -> float:
        if self._plus:
            return objective
        # What survives has the squared norm ‖Kρ̄‖²/ω², and it is slower than ρ₀'s own motion.
        # Close to an exact solution what survives is the sweeps' own error, which is fast.
        residual = self._relative_residual(solution)
        return residual**2 * min(max(1e4 * residual, 0.3), 10)

    @cached_property
    def _dense_spectrum(self) -> tuple[Array, Array]:
        """H's eigenvectors, and the inverse of N on each |E_j⟩⟨E_k|."""
        energies, vectors = np.linalg.eigh(self.hamiltonian.to_dense())
        squares = (np.subtract.outer(energies, energies) * math.exp(-self._log_frequency)) ** 2
        values = squares**2 if self._plus else squares + self._damping
        resolved = values > 1e-14 * values.max()
        return vectors, resolved / np.where(resolved, values, 1.0)

    def _dense_inverse(self, vector: Array) -> Array:
        vectors, inverse = self._dense_spectrum
        chain = (self.hamiltonian.length, self.hamiltonian.dimension)
        in_eigenbasis = vectors.conj().T @ self.ansatz.to_matrix(vector, *chain) @ vectors
        solved = vectors @ (in_eigenbasis * inverse) @ vectors.conj().T
        return self.ansatz.from_matrix(solved, *chain)

    def norm_ratio(self, solution: Train) -> float:
        """‖ρ̄‖²/‖ρ₀‖²."""
        train = _rescaled(solution, self._log_unit())
        removed = 2 * algebra.inner(self._drift, train) - sandwich(train, self.square, train)
        return max(1 - removed.real, 0.0)

    def q(self, solution: Train) -> float:
        """‖Kρ₀‖/‖Kρ̄‖."""
        if self._damping:
            return _inverse(self._residual_norm(solution, self.square))
        return self.q_tau(solution)

    def q_tau(self, solution: Train) -> float:
        """‖Kρ₀‖/‖K†ρ̄ − M/τ²‖: infinite at the solution for any τ, and q itself for τ = ∞."""
        return _inverse(self._relative_residual(solution))

    def _relative_residual(self, solution: Train) -> float:
        if not self._last_residual or self._last_residual[0] is not solution:
            self._last_residual = (solution, self._residual_norm(solution, self._damped_square))
        return self._last_residual[1]

    def _residual_norm(self, solution: Train, operator: Train) -> float:
        """‖K†ρ₀ − operator · M‖/‖K†ρ₀‖, never made of rounding."""
        log_drift = self._drift.log_scale
        train = _rescaled(solution, self._log_unit() - log_drift)
        residual = Residual(Train(self._drift.tensors), operator.balanced(), train)
        pays = q_uses_fourth_power(operator.max_bond, train.max_bond, residual.is_short)
        if operator is self.square and (self._plus or pays):
            cross = sandwich(residual.offset, operator, train).real
            quartic, size = sandwich_with_size(train, self.fourth_power, train)
            squared = 1 - 2 * cross + quartic.real
        elif residual.is_short:
            return math.exp(residual.log_norm())
        else:
            squared, size = residual.squared_norm()
        rounding = 10 * np.finfo(float).eps * math.sqrt(len(train)) * max(size, 1.0)
        if squared * _Q_ACCURACY > rounding:
            return math.sqrt(squared)
        return math.exp(residual.log_norm())


def _inverse(relative_norm: float) -> float:
    """A residual at the level of rounding says no more than that q is at least 1e13."""
    return 1 / max(relative_norm, _STATIONARY)
