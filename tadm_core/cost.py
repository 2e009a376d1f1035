"""What one rung will cost, before it is solved.

The sizes are counted; the numbers of sweeps and products are typical ones. A cold state can take
three times as long, and a local operator half.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from tadm_core.methods import parse_method
from tadm_core.models.operator import Operator, split_constant
from tadm_core.networks.algebra import is_close
from tadm_core.solver.objective import q_uses_fourth_power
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


def _channels(hamiltonian: Operator, double: bool) -> tuple[float, float, float]:
    """The bond dimensions of ℭ, ℭ² and ℭ⁴: exact for the paper's chain, and otherwise a fit."""
    n = max(hamiltonian.train.max_bond - 2, 0)  # the couplings across a bond
    first = n + 2 if double else 2 * n + 2
    second = first * (first + 1) / 2
    if hamiltonian.dimension == 2:  # products of Pauli matrices are often alike
        second = n * (n + 1) / 2 + 4 if double else n * (2 * n + 1) + 5
    return first, second, round(24 * (second / 8) ** 1.43)


def _bonds(most: float, sites: int, physical: int) -> list[float]:
    """Near the ends of a train, a bond is limited by the sites beyond it."""
    return [min(most, physical ** min(k, sites - k, 40)) for k in range(sites + 1)]


def _product(sites: int, d: int, factor: float, result: float) -> tuple[float, float]:
    """The GFLOP and the numbers in memory to square an operator and compress it."""
    before, after = _bonds(factor, sites, d**2), _bonds(result, sites, d**2)
    shapes = [(a * d**2, b**2) for a, b in zip(after, before[1:], strict=False)]
    gflop = sum(3e-8 * rows * columns * min(rows, columns) for rows, columns in shapes)
    stored = sum(a * d**2 * b for a, b in pairwise(after))
    return gflop, 8 * (stored + max(rows * columns for rows, columns in shapes))


def _q(
    sites: int, d: int, D: int, widths: tuple[float, float], plus: bool, tau: float
) -> tuple[float, float]:
    """The GFLOP and the numbers in memory for q, which the stopping rule asks for about twice."""
    second, fourth = widths
    pairs = list(zip(_bonds(second, sites, d**2), _bonds(D, sites, d), strict=True))
    width, bond = max(pairs)
    states = d ** min((sites + 1) // 2, 40)
    is_short = states <= 2 * width * bond
    gflop = numbers = 0.0
    has_fourth = plus or q_uses_fourth_power(width, bond, is_short, False)
    if has_fourth:
        gflop, numbers = _product(sites, d, second, fourth)
        numbers += 3 * fourth * bond**2
    if has_fourth and math.isinf(tau):
        return gflop, numbers
    if is_short:
        return gflop + 1e-8 * states**2 * width * bond, numbers + 5 * states * width * bond
    entries = (width * bond) ** 2
    gflop += sum(1e-8 * d * (w * b) ** 2 * (b + w * d) for w, b in pairs)
    return gflop, numbers + 3.5 * entries + min(8 * d * entries, 1e7)


def estimate_rung(
    hamiltonian: Operator,
    method: str,
    D: int,
    options: SolverOptions = _DEFAULTS,
    tau: float = math.inf,
) -> Cost:
    """The target is taken to be a product state with the symmetry of the Hamiltonian."""
    ansatz, plus = parse_method(method)
    hamiltonian, double = split_constant(hamiltonian)[1], ansatz.needs_pure_state
    sizes = ansatz.physical_dimensions(hamiltonian.length, hamiltonian.dimension)
    sites, d = len(sizes), sizes[0]
    bonds = _bonds(D, sites, d)
    first, second, fourth = _channels(hamiltonian, double)
    widths = _bonds(fourth if plus else second, sites, d**2)
    mirrored = options.symmetry and (double or _is_reflection_symmetric(hamiltonian))
    is_complex = double and hamiltonian.train.is_complex
    number_bytes, halves = (16 if is_complex else 8), (0.5 if mirrored else 1.0)

    # One product with the local operator on every site; a visit costs several, and a QR.
    products = sum(
        2e-9 * a * d * b * ((w + 2) * a + (v + 2) * b + w * v * d)
        for (a, b), (w, v) in zip(pairwise(bonds), pairwise(widths), strict=True)
    )
    visits = 2 * halves * min(12 if plus else 8, options.max_sweeps)
    square, q = _product(sites, d, first, second), _q(sites, d, D, (second, fourth), plus, tau)
    arithmetic = visits * (9 if plus else 6) * products + square[0] + q[0]
    gflop = arithmetic * (3 if is_complex else 1) + visits * sites * _CALL_GFLOP

    train = sum(a * d * b for a, b in pairwise(bonds))
    channels = (w + (first + 2) * plus for w in widths)
    blocks = halves * sum(w * bond**2 for w, bond in zip(channels, bonds, strict=True))
    largest = max(bonds)
    working = largest * d * (20 * largest + 3 * 24 * min(largest, 128))
    peak = 3.5 * train + blocks + square[1] + max(working, q[1])
    return Cost(gflop, int(number_bytes * peak), int(number_bytes * train))
