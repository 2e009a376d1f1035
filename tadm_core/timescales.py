"""How fast a target moves, and the time over which a rung has averaged it."""

import math
from dataclasses import dataclass

from tadm_core.methods import parse_method
from tadm_core.models.operator import Operator
from tadm_core.models.state import State, check_same_chain
from tadm_core.solver.motion import motion, typical_frequency

__all__ = ["Scales", "resolved_time", "scales"]


@dataclass(frozen=True)
class Scales:
    """The two frequencies of a case."""

    rate: float
    """‖[H, ρ₀]‖/‖ρ₀‖, or the same of an operator; exactly 0.0 for a stationary target."""
    typical: float
    """The root-mean-square eigenvalue of [H, ·], which is the unit of the ridge."""


def scales(hamiltonian: Operator, target: State | Operator) -> Scales:
    """The frequencies of a case. They need no solve."""
    check_same_chain(hamiltonian, target)
    case = motion(hamiltonian, target)
    return Scales(case.rate * math.sqrt(case.share), typical_frequency(case.hamiltonian))


def resolved_time(
    scales: Scales, *, method: str, q: float, norm_ratio: float, tau: float, of_state: bool
) -> float:
    """Roughly the τ of the weight exp(−|t|/τ)/2τ over which a rung has averaged."""
    if any(map(math.isnan, (scales.rate, scales.typical, q, norm_ratio, tau))):
        return math.nan
    if scales.rate == 0:
        return tau
    longest = min(tau, (1778 if parse_method(method)[1] else 1e5) / scales.typical)
    if norm_ratio >= 1:
        return 0.0
    gain = math.sqrt(1 - norm_ratio) / max(norm_ratio, 1e-12)
    return min(0.6 * gain * max(q, 1.0) ** 0.7 / scales.rate, longest)
