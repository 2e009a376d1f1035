"""What one rung will cost, before it is solved.

The sizes are counted; the numbers of sweeps and products are typical ones. A cold state can take
three times as long, and a local operator half.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from tadm_core.methods import parse_method
from tadm_core.models.operator import Operator
from tadm_core.networks.algebra import is_close
from tadm_core.solver.options import SolverOptions

__all__ = ["Cost", "estimate_rung"]

_DEFAULTS = SolverOptions()
_CALL_GFLOP = 0.02
"""The Python around one local update."""


@dataclass(frozen=True, slots=True)
class Cost:
    gflop: float
    """CPU seconds times the machine's one-thread float64 GEMM rate."""
    peak_bytes: int
    """Without the interpreter and its libraries."""
    stored_bytes: int


@lru_cache(maxsize=8)
def _is_reflection_symmetric(hamiltonian: Operator) -> bool:
    return is_close(hamiltonian.train, hamiltonian.train.reversed(), 1e-12)


def _channels(hamiltonian: Operator, double: bool, power: int) -> float:
    """The bond dimension of a power of ℭ: exact for the paper's chain, and otherwise rough."""
    couplings = max(hamiltonian.train.max_bond - 2, 0)
    known = {1: 3, 2: 5, 4: 12} if double else {1: 4, 2: 8, 4: 24}
    growth = {1: 0.5, 2: 0.7, 4: 1.0} if double else {1: 0.65, 2: 1.1, 4: 1.9}
    return float(known[power] * max(couplings, 0.5) ** growth[power])


def estimate_rung(
    hamiltonian: Operator, method: str, D: int, options: SolverOptions = _DEFAULTS
) -> Cost:
    """The target is taken to be a product state with the symmetry of the Hamiltonian."""
    ansatz, plus = parse_method(method)
    double = ansatz.needs_pure_state
    sizes = ansatz.physical_dimensions(hamiltonian.length, hamiltonian.dimension)
    sites, d = len(sizes), sizes[0]
    bonds = [min(D, d ** min(k, sites - k, D.bit_length())) for k in range(sites + 1)]
    pairs = list(pairwise(bonds))
    w = _channels(hamiltonian, double, 4 if plus else 2)
    mirrored = options.symmetry and (double or _is_reflection_symmetric(hamiltonian))
    is_complex = double and hamiltonian.train.is_complex
    number_bytes, halves = (16 if is_complex else 8), (0.5 if mirrored else 1.0)

    # One product with the local operator on every site; a visit costs several, and a QR.
    products = sum(2e-9 * a * d * b * ((w + 2) * (a + b) + w * w * d) for a, b in pairs)
    visits = 2 * halves * min(12 if plus else 8, options.max_sweeps)
    gflop = visits * (
        (9 if plus else 6) * products * (3 if is_complex else 1) + sites * _CALL_GFLOP
    )

    train = number_bytes * sum(a * d * b for a, b in pairs)
    channels = w + (_channels(hamiltonian, double, 1) + 2) * plus
    blocks = number_bytes * halves * channels * sum(bond**2 for bond in bonds)
    largest = max(bonds)
    working = number_bytes * largest * d * (20 * largest + 3 * 24 * min(largest, 128))
    operators = 5 * number_bytes * sites * (w * d) ** 2
    return Cost(gflop, int(3.5 * train + blocks + working + operators), train)
