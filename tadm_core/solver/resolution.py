"""What a solve cannot resolve, whatever its bond dimension, and how the user is told."""

import math
import warnings

from tadm_core.models.operator import Operator, sizes
from tadm_core.models.state import State, has_faint_part
from tadm_core.solver.complete import Complete
from tadm_core.solver.motion import Motion, typical_frequency

__all__ = ["ResolutionWarning", "ridge", "ridge_time", "warn_if_unresolved"]

_ENOUGH = 1e2
"""The filter of the ridge must leave less than the inverse of this of a weak term's motion."""
_NOTICEABLE = 1e-10
"""The squared norm of an unaveraged part from which it is reported."""
_UNSEEN = math.log(1e3)
"""A faint part of an operator that is this far below the rest hardly counts in the objective."""


class ResolutionWarning(UserWarning):
    """A part of the motion lies beyond what the solver can average."""


def ridge(plus: bool) -> float:
    """The weight of ‖M‖² in T+ or T−, in units of the typical frequency."""
    return 1e-13 if plus else 1e-10


def ridge_time(typical: float, plus: bool) -> float:
    """The τ that the ridge amounts to: it keeps 1/(1 + (τω)²), or 1/(1 + (τω)⁴) in T+."""
    return float(ridge(plus) ** (-1 / _power(plus))) / typical if typical else math.inf


def _power(plus: bool) -> int:
    return 4 if plus else 2


def warn_if_unresolved(case: Motion, plus: bool, tau: float, complete: Complete | None) -> None:
    """`complete` is the solution if the rung was solved in the eigenbasis of H."""
    weak = math.exp(min(sizes(case.hamiltonian).weakest, sizes(case.driver).weakest))
    time = complete.time if complete else ridge_time(typical_frequency(case.hamiltonian), plus)
    is_cut_short = time < tau * math.sqrt(_ENOUGH)
    if is_cut_short and time * weak < _ENOUGH ** (1 / _power(plus)):
        _warn(
            f"The Hamiltonian has terms of size {weak:.1e} beside much stronger ones. Rounding "
            f"limits the average to times of about {time:.1e}, too short to resolve what the weak "
            "terms do. Bring the energies closer together, or use the reference exact."
        )
    elif complete and complete.unresolved > _NOTICEABLE:
        _warn(
            f"Some levels lie so close that they take longer than {time:.1e} to dephase, which "
            "rounding cannot resolve. The average holds up to that time. Use the reference exact."
        )
    if not complete and _has_unseen_part(case.target):
        _warn(
            "A part of the target weighs next to nothing in the Frobenius norm, although it can "
            "decide expectation values. It is kept, but its motion is not resolved. Average the "
            "parts one by one and add the results."
        )


def _has_unseen_part(target: State | Operator) -> bool:
    if isinstance(target, State):
        return has_faint_part(target)
    found = sizes(target)
    lightest = found.faintest if target.products else found.weakest
    return found.faintest > -math.inf and lightest < found.strongest - _UNSEEN


def _warn(message: str) -> None:
    warnings.warn(message, ResolutionWarning, stacklevel=4)
