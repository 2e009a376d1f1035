"""Which reference fits which chain, and what it costs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from tadm_core.errors import InputError

if TYPE_CHECKING:
    from tadm_core.models.operator import Operator

__all__ = [
    "LONG_TIME",
    "NAMES",
    "THERMAL_EXACT_SPACE",
    "default_steps",
    "estimate",
    "projection_batch",
    "vector_cost",
    "why_not_applicable",
]

_LARGEST_SPACE = {
    "exact": 2**14,
    "sampling": 2**14,
    "fidelity": 2**13,
    "lanczos": 2**22,
    "krylov": 2**12,
    "long_time": 2**26,
    "evolution": math.inf,
    "thermal": math.inf,
}
NAMES = tuple(_LARGEST_SPACE)

LONG_TIME = 2000
"""The default duration of `long_time`, times H's typical energy for each site."""

_STEP_CALLS, _LOADING = 3e5, 20.0
"""The Python round one step of `long_time`, in FLOP, and loading its kernel, in GFLOP."""

THERMAL_EXACT_SPACE = 2**12
"""Up to this dimension `thermal` diagonalises; beyond it, it cools a purification."""


def why_not_applicable(name: str, L: int, dimension: int, *, pure: bool) -> str | None:
    """Why the reference cannot be computed for L sites of this dimension; None if it can."""
    _check_name(name)
    largest = _LARGEST_SPACE[name]
    if not _fits(L, dimension, largest):
        longest = int(math.log(largest + 0.5, dimension))
        return (
            f"{name} reaches L = {longest} for sites of dimension {dimension}, not L = {L}. "
            "Use a shorter chain or another reference."
        )
    if name in ("lanczos", "long_time", "evolution") and not pure:
        return f"{name} needs a pure state. Use exact or krylov for a mixed one."
    return None


def default_steps(name: str, L: int, dimension: int) -> int:
    """How many steps `lanczos` or `krylov` takes at most, unless told otherwise."""
    size: int = dimension**L
    if name == "lanczos":
        return min(size, 1024, math.isqrt(2**36 // size))
    return min(max(2**29 // size**2, 100), 20_000)


def projection_batch(size: float) -> int:
    """To how many vectors of this size `lanczos` applies an operator at once."""
    return max(8, int(2**22 // size))


def estimate(
    name: str,
    L: int,
    dimension: int,
    hamiltonian: Operator | None = None,
    *,
    mixed: bool = False,
    tau: float = math.inf,
) -> tuple[float, int]:
    """Rough cost in GFLOP at GEMM speed, and peak bytes, for one state and one operator.

    Without the Hamiltonian, it is taken to be real and to have no symmetry. The state is taken to
    be complex and to reach every sector of H; another can need a third as much.
    """
    _check_name(name)
    if name == "evolution":
        return 40.0 * L, 2**27 + 2**21 * L
    if name == "thermal" and not _fits(L, dimension, THERMAL_EXACT_SPACE):
        return 2.0 * L * dimension**2, 2**27 + 2**21 * L
    size = float(dimension) ** min(L, 32)
    if name == "long_time":
        return vector_cost(L, dimension, size, hamiltonian, LONG_TIME)
    fits = _fits(L, dimension, _LARGEST_SPACE[name])
    if name == "lanczos":
        steps = default_steps(name, L, dimension) if fits else 1
        batch = size * min(steps, projection_batch(size))
        peak = size * (16 * steps + 40 * L) + 64 * (batch + steps**2)
        return 4e-8 * steps * size * (steps + 10 * L), int(peak)
    if name == "krylov":
        steps = default_steps(name, L, dimension) if fits else 1
        return 2e-7 * steps * size**2 * L, int(100 * size**2)

    blocks, is_complex = [size], False
    if hamiltonian is not None and fits:
        blocks, is_complex = _blocks(hamiltonian)
    cubes = sum(block**3 for block in blocks)
    filled = sum(block**2 for block in blocks) / size**2
    flop = (15 * cubes + 2e3 * size**2) * (5 if is_complex else 1) + 1e4 * size**2 * mixed
    entry_bytes = 32 + 56 * filled if is_complex else max(16 + 28 * filled, 30)
    if name == "fidelity":
        # The root of the exact average is sparse only for a pure state and infinite time.
        finite = math.isfinite(tau)
        flop += 15 * cubes + 1e4 * size**2 + (100 if finite else 20 * mixed) * size**3
        entry_bytes = 52 + (64 if is_complex else 55) * filled + (65 if finite else 45 * mixed)
    elif mixed:
        entry_bytes = 44 + (64 if is_complex else 45) * filled
    flop += 6e4 * size**2 * (name == "sampling")
    return 1e-9 * flop, int(entry_bytes * size**2)


def vector_cost(
    L: int, dimension: int, size: float, hamiltonian: Operator | None, duration: float
) -> tuple[float, int]:
    """Of `long_time` in a sector of this size, for a duration in the unit of `LONG_TIME`."""
    is_complex = hamiltonian is not None and hamiltonian.train.is_complex
    terms = len(hamiltonian.products or ()) if hamiltonian else 0
    numbers = size * (2 if is_complex else 1)
    step = numbers * (60 + max(terms, 3 * L) * (dimension - 1)) + _STEP_CALLS
    return _LOADING + 1e-9 * duration * L * step, int(2**27 + 36 * numbers)


def _blocks(hamiltonian: Operator) -> tuple[list[float], bool]:
    """The sizes of the symmetry sectors, and whether they are complex."""
    from tadm_core.reference._sectors import split  # SciPy is slow to load

    matrix = hamiltonian.to_sparse()
    sectors = split(matrix, hamiltonian.length, hamiltonian.dimension)
    return [float(sector.basis.shape[0]) for sector in sectors], bool(matrix.data.imag.any())


def _fits(L: int, dimension: int, space: float) -> bool:
    return L * math.log(dimension) <= math.log(space + 0.5)


def _check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"Unknown reference {name!r}. Use {', '.join(NAMES)}.")
