"""The result of the two iterative references, `krylov` and `lanczos`."""

from __future__ import annotations

from dataclasses import dataclass

__all__ = ["Iterated"]


@dataclass(frozen=True, slots=True)
class Iterated:
    """A time average from a Krylov space, with the signs of how far it has converged."""

    expectations: tuple[float, ...]
    """One value for each operator, in the order given."""
    drifts: tuple[float, ...]
    """How far each value moved over the second half of the steps; zero once converged.

    A sign of the error, not a bound: levels not yet told apart leave no trace in it.
    """
    norm_ratio: float
    q: float
    """‖[H, ρ₀]‖ / ‖[H, ρ̄]‖; infinite for a stationary state, and NaN if weak terms of H are lost
    in the rounding of strong ones."""
    converged: bool
    """Whether the residual fell to rounding. If not, this is an approximation like any other."""
    steps: int
