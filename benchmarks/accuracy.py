"""The defaults against figures that are known otherwise.

    python -m benchmarks.accuracy [baseline] [rounding] [flips]

The baseline is a plain NumPy implementation: one-site sweeps, D doubled by padding, ten sweeps of
six to eight preconditioned conjugate-gradient steps a site.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np

from tadm_core import (
    Average,
    doubled,
    ground_state,
    ising,
    named_operator,
    named_state,
    profile_variance,
    time_average,
)
from tadm_core.networks.algebra import apply
from tadm_core.networks.compression import log_norm
from tadm_core.networks.residual import Residual

__all__ = ["main"]

_KNOWN = Path(__file__).parents[1] / "tests" / "data" / "ising_exact.json"
_BASELINE: list[tuple[int, str, str, list[float]]] = [
    (13, "plus", "mpo_T-", [0.1399, 0.0977]),
    (13, "plus", "double_mps_T-", [0.0856, 0.0510]),
    (13, "up", "mpo_T-", [0.58795, 0.58752]),
    (13, "up", "double_mps_T-", [0.58723, 0.58715]),
    (51, "plus", "mpo_T-", [0.1375, 0.0964]),
    (51, "plus", "double_mps_T-", [0.0951, 0.0603]),
    (51, "up", "mpo_T-", [0.2318, 0.2217]),
    (51, "up", "double_mps_T-", [0.2170, 0.2107]),
    (25, "sigma_field_central", "mpo_T+", [11.9]),
    (25, "S_field", "mpo_T+", [17.5]),
    (25, "plus", "mpo_T+", [12.9]),
    (25, "up", "mpo_T+", [55]),
    (25, "up", "double_mps_T+", [220, 354]),
]
"""Its norm ratio (T−) or q (T+) at D = 32 and 64."""


def _baseline() -> None:
    for L, name, method, known in _BASELINE:
        target = named_state(name, L) if name in ("plus", "up") else named_operator(name, L)
        result, cells = None, []
        for D, theirs in zip((32, 64), known, strict=False):
            result = time_average(ising(L), target, method=method, D=D, start=result)
            ours = result.q if method.endswith("+") else result.norm_ratio
            cells.append(f"D = {D}: {ours:.5g} ({ours / theirs - 1:+.1%})")
        print(f"L = {L}, {name}, {method}:", ", ".join(cells), flush=True)


def _q_without_cancellation(result: Average) -> float:
    """From K alone, applied twice, and norms by QR. It shares no power of K with the solver."""
    average = result._train
    drift = apply(average.operator, average.offset)
    moved = apply(average.operator, average.train, tolerance=1e-15)
    return math.exp(log_norm(drift) - Residual(drift, average.operator, moved).log_norm())


def _rounding() -> None:
    result = None
    case = (ising(25), named_state("up", 25))
    for D in (64, 128, 256):
        result = time_average(*case, method="double_mps_T+", D=D, start=result)
        print(
            f"L = 25, up, double_mps_T+, D = {D}: q = {result.q:.6g} after {result.sweeps} sweeps; "
            f"by QR {_q_without_cancellation(result):.6g}",
            flush=True,
        )


def _flips() -> None:
    known = json.loads(_KNOWN.read_text())["sizes"]["13"]["states"]["outer_flip"]
    hamiltonian = ising(13)
    state = named_state("outer_flip", 13, ground=ground_state(hamiltonian).state)
    sites = [f"Z[{site}]" for site in range(7)]
    print(
        "L = 13, outer_flip; exact variance of Z on sites 0, 1, 2:",
        np.round([known["variance"][s] for s in sites[:3]], 4),
    )
    single = double = None
    for D in (16, 32, 64, 128):
        single = time_average(hamiltonian, state, method="double_mps_T-", D=D, start=single)
        double = time_average(
            *doubled(hamiltonian, state), method="double_mps_T-", D=D, start=double
        )
        means = [known["mean"][site] for site in sites]
        error = np.abs(single.profile()[2] - [*means, *means[-2::-1]]).max()
        variances = np.round(profile_variance(single, double)[2, :3], 4)
        print(
            f"  D = {D}: largest error of the Z profile {error:.1e}, variances {variances}",
            flush=True,
        )


def main(*parts: str) -> None:
    table = {"baseline": _baseline, "rounding": _rounding, "flips": _flips}
    for part in parts or table:
        table[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
