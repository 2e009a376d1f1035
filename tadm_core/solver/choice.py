"""When charge blocks are quicker than dense tensors."""

from tadm_core.solver.options import SolverOptions

__all__ = ["wants_charges"]

_LEAST_WORK = 2.5e7
"""In operations of one dense product with the local operator. Below it the blocks' bookkeeping
costs more than they save."""


def wants_charges(options: SolverOptions, D: float, width: float, physical: int) -> bool:
    """For an operator with so many channels. The paper's optimiser knows dense tensors only."""
    if (
        options.charges == "never"
        or options.overarching
        or options.preconditioner.endswith(("gauge", "gauges"))
    ):
        return False
    work = 2 * D**2 * width * physical * (2 * D + width * physical)
    return options.charges == "always" or work > _LEAST_WORK
