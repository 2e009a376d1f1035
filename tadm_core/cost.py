"""What one rung will cost, before it is solved."""

from dataclasses import dataclass

from tadm_core.methods import parse_method
from tadm_core.models.operator import Operator
from tadm_core.solver.options import SolverOptions

__all__ = ["Cost", "estimate_rung"]

_DEFAULTS = SolverOptions()


@dataclass(frozen=True, slots=True)
class Cost:
    gflop: float
    """CPU seconds times the machine's one-thread float64 GEMM rate."""
    peak_bytes: int
    """Without the interpreter and its libraries."""
    stored_bytes: int


def estimate_rung(
    hamiltonian: Operator, method: str, D: int, options: SolverOptions = _DEFAULTS
) -> Cost:
    ansatz, plus = parse_method(method)
    sizes = ansatz.physical_dimensions(hamiltonian.length, hamiltonian.dimension)
    n, d = len(sizes), sizes[0]
    w = (24 if plus else 8) if d == 4 else (12 if plus else 5)
    return Cost(
        n * 60 * (4e-9 * w * d * D**3 + 0.003), 8 * n * D * D * (w + 2 * d), 8 * n * d * D * D
    )
