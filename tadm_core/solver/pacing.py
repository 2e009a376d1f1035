"""How much effort each step deserves, and when a rung has converged."""

import math
from collections.abc import Callable

from tadm_core.solver.local import Schedule
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.progress import SweepState

__all__ = ["FLAT", "growth_threshold", "has_converged", "local_schedule", "momentum", "sweep_gain"]

FLAT = 0.12
"""Changes of smaller relative curvature than this call for a preconditioner."""

_SHARE = 0.15
_ILL_CONDITIONED_SHARE = 0.05
"""Conjugate gradients stop after a step that adds less than this share to their gain."""
_ROUNDING = 1e-15
"""Gains below this are rounding; the objective starts at 1."""
_SHORTEST_STRIDE = 0.1
"""When even steps this short are refused, nothing more is to be gained."""


def sweep_gain(state: SweepState) -> float:
    """What the sweep under way has gained."""
    return (state.history[-1].objective if state.history else 1.0) - state.objective


def _last_gain(state: SweepState) -> float:
    """What the last sweep that gained anything gained: the scale of what is worth computing."""
    after = -math.inf
    for sweep in reversed(state.history):
        if sweep.objective > after > -math.inf:
            return sweep.objective - after
        after = sweep.objective
    return 0.0


def local_schedule(
    state: SweepState, options: SolverOptions, ill_conditioned: bool, thorough: bool
) -> Schedule:
    """A thorough update is the one that a whole mirrored sweep is judged by."""
    share = _ILL_CONDITIONED_SHARE if ill_conditioned else _SHARE
    negligible = share * _last_gain(state) / len(state.tensors) / 10
    if thorough:
        return Schedule(4 * options.local_steps, share**4, negligible, 1, options.single_precision)
    return Schedule(options.local_steps, share, negligible, state.stride, options.single_precision)


def growth_threshold(state: SweepState) -> float:
    """A new direction of a bond gains about the square of its singular value in the residual."""
    return math.sqrt(1e-6 * max(_last_gain(state), _ROUNDING))


def momentum(state: SweepState) -> float:
    """How far to extrapolate. The first sweep of a rung widens the bonds and shows no trend."""
    return min(state.streak / (state.streak + 2), 0.95) if state.streak >= 2 else 0.0


def has_converged(state: SweepState, tolerance: float, remaining: Callable[[], float]) -> bool:
    """The stopping rule, after a sweep. `remaining` is costly, so it is asked for last."""
    gain = sweep_gain(state) / state.stride
    if gain <= _ROUNDING:
        if state.gain <= _ROUNDING:
            return True
        return not state.extrapolated and state.stride / 2 < _SHORTEST_STRIDE
    # An overshoot leaves a small gain too, but then the local updates have found much.
    gain = max(gain, state.gain)
    if gain > tolerance * min(state.rung_start - state.objective, state.remaining):
        return False
    state.remaining = remaining()
    return gain <= tolerance * state.remaining
