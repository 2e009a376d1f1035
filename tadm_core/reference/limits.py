"""Which reference fits which chain, and what it costs. Nothing here computes or loads much."""

from __future__ import annotations

import importlib.util
import math

from tadm_core.errors import InputError

__all__ = ["NAMES", "default_steps", "estimate", "why_not_applicable"]

_LARGEST_SPACE = {
    "exact": 2**14,
    "sampling": 2**14,
    "fidelity": 2**13,
    "lanczos": 2**22,
    "krylov": 2**12,
    "evolution": math.inf,
    "thermal": math.inf,
}
NAMES = tuple(_LARGEST_SPACE)

THERMAL_EXACT_SPACE = 2**12
"""Up to this dimension `thermal` diagonalises; beyond it, it needs TeNPy."""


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
    if name in ("lanczos", "evolution") and not pure:
        return f"{name} needs a pure state. Use exact or krylov for a mixed one."
    needs_tenpy = name == "evolution" or (
        name == "thermal" and not _fits(L, dimension, THERMAL_EXACT_SPACE)
    )
    if needs_tenpy and importlib.util.find_spec("tenpy") is None:
        return f"{name} at L = {L} needs TeNPy. Install it: pip install physics-tenpy"
    return None


def default_steps(name: str, L: int, dimension: int) -> int:
    """How many steps `lanczos` or `krylov` takes at most, unless told otherwise."""
    size: int = dimension**L
    if name == "lanczos":
        return min(size, 1024, math.isqrt(2**36 // size))
    return min(max(2**29 // size**2, 100), 20_000)


def estimate(name: str, L: int, dimension: int) -> tuple[float, int]:
    """Rough cost in GFLOP at GEMM speed, and peak bytes, for one state and a few operators."""
    _check_name(name)
    size = float(dimension) ** min(L, 64)
    if name in ("exact", "sampling"):
        return 2.5e-8 * size**3, int(80 * size**2)
    if name == "fidelity":
        return 2.5e-8 * size**3, int(100 * size**2)
    if name == "lanczos":
        steps = default_steps(name, L, dimension)
        return 2e-8 * steps * size * (steps + 10 * L), int(size * (16 * steps + 40 * L))
    if name == "krylov":
        return 1e-7 * default_steps(name, L, dimension) * size**2 * L, int(100 * size**2)
    return 100.0 * L, 2**28


def _fits(L: int, dimension: int, space: float) -> bool:
    return L * math.log(dimension) <= math.log(space + 0.5)


def _check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"Unknown reference {name!r}. Use {', '.join(NAMES)}.")
