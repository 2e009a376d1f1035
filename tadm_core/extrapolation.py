"""Estimates for D → ∞, with error bars, from the rungs of one ladder.

What is left to average away has the squared norm x = norm ratio − exact norm ratio, and the bias of
an expectation value is close to linear in it. x is found from how the norm ratio falls with q.
The constants were chosen on the first half of `benchmarks/calibration_cases.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.networks.train import Array
from tadm_core.result import Average

__all__ = ["Estimate", "Ladder", "estimate"]

_EXACT_Q = 1e6
"""From this q on, a rung counts as exact up to rounding."""
_SPACING = 1.5
"""Rungs closer than this factor in D say little that is new."""
_LEAST_RISE = 1.2
"""q must rise by this factor over the last three rungs."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The exact value lies within `error` of `value` in about nine cases out of ten."""

    value: float
    error: float
    reason: str = ""
    """Why both are NaN, if they are."""


@dataclass(frozen=True, slots=True)
class Ladder:
    """The figures of the rungs of one case, by rising D. A rung that is missing is NaN."""

    D: Array
    norm_ratio: Array
    q_tau: Array
    log_states: float
    """The logarithm of the number of states of the chain, which is that of the full D."""
    tau: float = math.inf
    method: str = "mpo_T-"

    def expectation(self, values: Array) -> Estimate:
        """The limit of an expectation value that was measured on each rung."""
        rungs = self._usable(values)
        if isinstance(rungs, Estimate):
            return rungs
        series = values[rungs]
        rounding = 1e-9 * max(float(np.abs(series).max()), 1.0)
        if self.tau < math.inf:
            # The norm ratio no longer measures the error, and convergence is fast.
            q = self.q_tau[rungs]
            error = np.max(np.abs(series - series[-1])[:-1] * q[:-1] / q[-2])
            return Estimate(float(series[-1]), float(error) + rounding)

        excess = self._excess(rungs)
        top = self.norm_ratio[rungs[-1]]
        x = 1 + np.maximum(self.norm_ratio[rungs] - top, 0) / excess
        design = np.stack([1 / x, np.ones(len(x))], axis=1)
        (limit, slope), *_ = np.linalg.lstsq(design, series / x)
        steps = np.diff(series)
        is_drifting = bool(np.all(steps > 0) or np.all(steps < 0))
        error = (
            1.7
            * np.linalg.norm((series - limit - slope * x) / np.sqrt(x))  # scatter about the line
            + abs(limit - series[-1]) * (1 - excess / top)  # doubt in x
            + 0.45 * self._saturation(rungs) * np.linalg.norm((series - series[-1]) / np.sqrt(x))
            + 5 * is_drifting * max(abs(steps[-1]) - 0.6 * abs(steps[0]), 0)  # steps fail to shrink
        )
        return Estimate(float(limit), float(error) * (1 if len(x) == 4 else 1.5) + rounding)

    def purity(self) -> Estimate:
        """The limit of the norm ratio."""
        if self.tau < math.inf:
            return self.expectation(self.norm_ratio)
        rungs = self._usable(self.norm_ratio)
        if isinstance(rungs, Estimate):
            return rungs
        excess = self._excess(rungs)
        return Estimate(float(self.norm_ratio[rungs[-1]] - excess), 1.5 * excess + 1e-9)

    def _usable(self, values: Array) -> list[int] | Estimate:
        """The three or four rungs to fit, or the answer where there is nothing to fit."""
        rungs: list[int] = []
        for rung in np.flatnonzero(np.isfinite(values + self.norm_ratio))[::-1]:
            if len(rungs) < 4 and (not rungs or self.D[rung] * _SPACING <= self.D[rungs[0]]):
                rungs.insert(0, int(rung))
        if rungs and self.q_tau[rungs[-1]] >= _EXACT_Q:
            value = float(values[rungs[-1]])
            return Estimate(
                value, max(abs(value), 1.0) * max(100 / float(self.q_tau[rungs[-1]]), 1e-9)
            )
        if self.method.endswith("+"):
            reason = "T+ leaves slow errors that its rungs do not show; use a T- method"
        elif len(rungs) < 3:
            reason = f"it needs three values of D, each at least {_SPACING} times the one before"
        elif not self.q_tau[rungs[-1]] >= _LEAST_RISE * self.q_tau[rungs[-3]]:
            reason = "q does not rise with D, so the rungs do not show where they lead"
        elif self.tau == math.inf and not self.norm_ratio[rungs[-1]] < self.norm_ratio[rungs[-3]]:
            reason = "the norm ratio does not fall with D, so the rungs do not show where they lead"
        else:
            return rungs
        return Estimate(math.nan, math.nan, reason)

    def _saturation(self, rungs: list[int]) -> float:
        """How far the top rung is on the way to the full D, in the logarithm."""
        return min(math.log(self.D[rungs[-1]]) / self.log_states, 1.0)

    def _excess(self, rungs: list[int]) -> float:
        """x at the top rung, if x falls as a power of q. It falls faster as D nears the full D."""
        top, earlier = rungs[-1], rungs[-3]
        power = 0.7 + 1.5 * self._saturation(rungs)
        shrinkage = max((self.q_tau[top] / self.q_tau[earlier]) ** power - 1, 0.3)
        fall = self.norm_ratio[earlier] - self.norm_ratio[top]
        return max(float(min(fall / shrinkage, self.norm_ratio[top])), 1e-16)


def estimate(averages: Sequence[Average], operator: Operator | None = None) -> Estimate:
    """⟨ρ̄|O⟩ for D → ∞ or, without an operator, the norm ratio.

    `averages` are of one state by one T− method, at three or better four successive doublings of D.
    """
    rungs = sorted(averages, key=lambda average: average.D)
    cases = {(a.hamiltonian.fingerprint(), a.target.fingerprint(), a.method, a.tau) for a in rungs}
    if len(cases) != 1 or not isinstance(rungs[0].target, State):
        raise InputError("Give averages of one state, Hamiltonian, method and tau, at several D.")
    D, norm_ratio, q_tau = np.array([(a.D, a.norm_ratio, a.q_tau) for a in rungs]).T
    first = rungs[0]
    log_states = first.hamiltonian.length * math.log(first.hamiltonian.dimension)
    ladder = Ladder(D, norm_ratio, q_tau, log_states, first.tau, first.method)
    if operator is None:
        return ladder.purity()
    return ladder.expectation(np.array([average.expectation(operator) for average in rungs]))
