"""The two objectives, and the figures that judge a solution.

With ρ̄ = ρ₀ − KM, T− minimises ‖ρ̄‖² and T+ minimises ‖Kρ̄‖², each divided by its value at M = 0.
Inside this module ρ₀ has norm one and K a root-mean-square eigenvalue of one. Both are those
of the case as `motion` has reduced it.
"""

import math
from functools import cached_property

import numpy as np

from tadm_core.ansatz import Ansatz
from tadm_core.ansatz.base import is_delicate
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.networks import algebra
from tadm_core.networks.compression import canonical, compress, split_norm
from tadm_core.networks.contractions import sandwich, sandwich_with_size
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Array, Train
from tadm_core.solver.complete import Complete, solve_complete
from tadm_core.solver.motion import motion
from tadm_core.solver.problem import Problem, fold
from tadm_core.solver.resolution import ridge

__all__ = ["Objective", "mirror_sign", "q_uses_fourth_power"]

_MOST_Q = 1e13
"""A residual at the level of rounding says no more than that q is at least this."""
_SYMMETRIC = 1e-12
"""A symmetry must hold to this relative accuracy, that is, up to rounding."""
_LARGE = math.log(1e2)
"""With an M of larger norm, the error of K†K could move the norm ratio by more than 1e-9."""
_LOG_TINY = math.log(1e-100)
"""Of the drift, where only a faint part of the target moves and the rest gives exactly zero."""
_SAME_UNIT = 1e-6
"""Far above the rounding by which two machines differ, and far below what a sweep changes."""
_Q_ACCURACY = 1e-4
"""If rounding may change q by more than this share, it is computed again by QR."""


def q_uses_fourth_power(width: float, D: float, is_short: bool) -> bool:
    """Whether compressing the square of a K†K of this width is the cheapest way to q."""
    return width <= 12 or (3 * width <= D and not is_short)


def mirror_sign(train: Train) -> int:
    """+1 or −1 if the mirror takes a train to that multiple of itself, and otherwise 0."""
    mirrored = algebra.mirror(train)
    signs = (s for s in (1, -1) if algebra.is_close(train, algebra.scale(mirrored, s), _SYMMETRIC))
    return next(signs, 0)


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
        self.ansatz, self.motion = ansatz, motion(hamiltonian, target)
        self.hamiltonian = self.motion.hamiltonian
        self._plus, self._tau = plus, tau
        encoded = ansatz.encode(self.motion.target)
        self.target = compress(encoded) if is_delicate(self.motion.target) else encoded
        self._start = Train(self.target.tensors)
        commutator = ansatz.commutator(self.hamiltonian)
        self.commutator = commutator.balanced()
        log_states = hamiltonian.length * math.log(hamiltonian.dimension)
        self.log_frequency = commutator.log_scale - log_states
        self.generator = Train(commutator.tensors, log_states)
        self._last_residual: tuple[Train, float] | None = None

    @cached_property
    def _drift(self) -> Train:
        """K†ρ₀, without the rounding of strong terms that commute with ρ₀."""
        generator = self.generator
        if self.motion.driver is not self.hamiltonian:
            generator = _rescaled(self.ansatz.commutator(self.motion.driver), -self.log_frequency)
        drift = algebra.apply(algebra.adjoint(generator), self._start)
        return Train(drift.tensors, max(drift.log_scale, _LOG_TINY))

    @cached_property
    def weights(self) -> list[Array]:
        return self.ansatz.site_weights(self._start)

    def _product(self, first: Train, second: Train) -> Train:
        weighted = algebra.multiply(first, algebra.times_product(second, self.weights))
        return algebra.times_product(weighted, list(map(np.linalg.inv, self.weights)))

    @cached_property
    def square(self) -> Train:
        """K†K, which is ℭ²."""
        return self._product(algebra.adjoint(self.generator), self.generator)

    @cached_property
    def fourth_power(self) -> Train:
        return self._product(self.square, self.square)

    @cached_property
    def damping(self) -> float:
        """The weight of ‖M‖² that gives the average over a finite time."""
        return math.exp(-2 * (math.log(self._tau) + self.log_frequency))

    @cached_property
    def damped_square(self) -> Train:
        if not self.damping:
            return self.square
        sizes = self.square.tensors[0].shape[1]
        one = algebra.scale(algebra.identity(len(self.square), sizes), self.damping)
        return compress(algebra.add(self.square, one))

    def _log_unit(self) -> float:
        """The engine's M times this is the M for ρ₀ and K as they are scaled here."""
        return self._drift.log_scale if self._plus else 0.0

    def problem(self, *, use_symmetry: bool) -> Problem:
        operator = self.fourth_power if self._plus else self.damped_square
        rhs = self._drift
        if self._plus:
            rhs = _rescaled(algebra.apply(self.square, rhs), -self._log_unit())
        problem = Problem(
            operator.balanced(),
            rhs.balanced(),
            ridge(self._plus),
            self.generator.balanced(),
            self.ansatz.phase,
            self._remaining,
            self._dense_solution,
            ill_conditioned=self._plus,
        )
        parity = self._parity() if use_symmetry and len(rhs) > 1 else 0
        return fold(problem, parity, self.weights) if parity else problem

    def _parity(self) -> int:
        """M's sign under the mirror, from ket to bra or from left to right; 0 if it has none."""
        if self.ansatz.parity:  # a numerical test would fail on long chains, from rounding alone
            return self.ansatz.parity
        own = mirror_sign(self._start)
        return own and own * mirror_sign(self.generator)

    def first_guess(self, D: int) -> Train:
        """K†ρ₀, compressed. Random starts get T+ stuck."""
        guess = compress(self._drift, max_bond=D)
        tensors = canonical(guess, len(guess) // 2).tensors
        is_complex = guess.is_complex or self.generator.is_complex
        return Train(tuple(tensor.astype(complex if is_complex else float) for tensor in tensors))

    def correction(self, solution: Train) -> Train:
        """The M of ρ̄ = ρ₀ − KM for the target and the commutator as they were given."""
        return _rescaled(solution, self._log_unit() + self.target.log_scale - self.log_frequency)

    def has_same_units(self, correction: Train) -> bool:
        """Whether the tensors of a stored M are a solution in the units used here.

        They are not if it was solved with an idle part left in, or was taken for stationary.
        """
        unit = self.correction(Train(correction.tensors))
        return abs(correction.log_scale - unit.log_scale) < _SAME_UNIT

    def _remaining(self, solution: Train, objective: float) -> float:
        if self._plus:
            return objective
        # What survives has the squared norm ‖Kρ̄‖²/ω², and it is slower than ρ₀'s own motion.
        # Close to an exact solution what survives is the sweeps' own error, which is fast.
        residual = self._relative_residual(solution)
        return residual**2 * min(max(1e4 * residual, 0.3), 10)

    @cached_property
    def complete(self) -> Complete:
        """The solution at full bond dimension."""
        unit = math.exp(self.log_frequency)
        return solve_complete(self.ansatz, self.hamiltonian, self._start, unit, self.damping)

    def _dense_solution(self) -> tuple[Array, float]:
        found, unit = self.complete, math.exp(self._log_unit())
        return found.correction / unit, found.motion / unit**2 if self._plus else found.minus

    def norm_ratio(self, solution: Train) -> float:
        """‖ρ̄‖²/‖ρ₀‖² for the whole target. Rounding can raise it, but not lower it."""
        train = _rescaled(solution, self._log_unit())
        centre = train.tensors[len(train) // 2]
        log_size = train.log_scale + split_norm(centre)[1]
        if log_size < _LARGE:
            removed = 2 * algebra.inner(self._drift, train) - sandwich(train, self.square, train)
            kept = max(1 - removed.real, 0.0)
        else:
            norm = math.exp(Residual(self._start, self.generator.balanced(), train).log_norm())
            kept = (norm + np.finfo(float).eps * len(train) * math.exp(log_size)) ** 2
        return float((1 - self.motion.share) + self.motion.share * kept)

    def q(self, solution: Train) -> float:
        """‖Kρ₀‖/‖Kρ̄‖."""
        if self.damping:
            return _inverse(self._residual_norm(solution, self.square))
        return self.q_tau(solution)

    def q_tau(self, solution: Train) -> float:
        """‖Kρ₀‖/‖K†ρ̄ − M/τ²‖: infinite at the solution for any τ, and q itself for τ = ∞."""
        return _inverse(self._relative_residual(solution))

    def _relative_residual(self, solution: Train) -> float:
        if not self._last_residual or self._last_residual[0] is not solution:
            self._last_residual = (solution, self._residual_norm(solution, self.damped_square))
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
    return 1 / max(relative_norm, 1 / _MOST_Q)
