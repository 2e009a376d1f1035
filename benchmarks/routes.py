"""Error against CPU time for each way to an infinite-time average, at L = 13 where it is known.

python -m benchmarks.routes
"""

import json
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import expm_multiply
from threadpoolctl import threadpool_limits

from tadm_core import (
    Average,
    Operator,
    State,
    Term,
    estimate,
    ising,
    named_operator,
    named_state,
    time_average,
)
from tadm_core.networks.compression import from_vector
from tadm_core.reference.evolution import evolution
from tadm_core.reference.exact import diagonalise
from tadm_core.reference.lanczos import lanczos

__all__ = ["main"]

_L = 13
_KNOWN = Path(__file__).parents[1] / "tests" / "data" / "ising_exact.json"
_H = ising(_L)
_OPERATORS = {
    "S_field": named_operator("S_field", _L),
    "Z[0]": Operator.from_terms([Term("Z", sites=[0])], _L),
}

_Result = tuple[str, float, Sequence[float]]
"""The route, its CPU seconds, and its value for each operator."""


def _climb(target: State | Operator, method: str) -> tuple[list[Average], float]:
    began, rungs = time.process_time(), list[Average]()
    for D in (4, 8, 16, 32, 64):
        start = rungs[-1] if rungs else None
        rungs.append(time_average(_H, target, method=method, D=D, start=start))
    return rungs, time.process_time() - began


def _routes(state: State, averaged: list[Average], operator_seconds: float) -> Iterator[_Result]:
    operators = list(_OPERATORS.values())
    for method in ("double_mps_T+", "double_mps_T-", "mpo_T-"):
        rungs, seconds = _climb(state, method)
        yield method, seconds, [rungs[-1].expectation(each) for each in operators]
        yield "  its estimate", seconds, [estimate(rungs, each).value for each in operators]
    yield "averaged operator", operator_seconds, [each.expectation(state) for each in averaged]
    yield "both", seconds + operator_seconds, [rungs[-1].expectation(each) for each in averaged]

    for duration in (1, 2):
        began = time.process_time()
        vector = expm_multiply(-1j * duration * _H.to_sparse(), state.to_dense())
        later = State.from_tensors(from_vector(vector, [2] * _L, 1e-5).tensors)
        result = time_average(_H, later, method="double_mps_T-", D=32)
        values = [result.expectation(each) for each in operators]
        yield f"evolved to t = {duration} first, D = 32", time.process_time() - began, values
    for bond in (16, 32):
        began = time.process_time()
        evolved = evolution(_H, state, operators, max_bond=bond)
        label = f"evolution, χ = {bond}, T = {evolved.time:.0f}"
        yield label, time.process_time() - began, evolved.expectations
    began = time.process_time()
    means = lanczos(_H, state, operators).expectations
    yield "lanczos", time.process_time() - began, means


def main() -> None:
    known = json.loads(_KNOWN.read_text())["sizes"][str(_L)]
    with threadpool_limits(1):
        climbs = [_climb(operator, "mpo_T-") for operator in _OPERATORS.values()]
        averaged = [rungs[-1] for rungs, _ in climbs]
        for name in ("plus", "up"):
            print(f"{name:<34}{'CPU s':>8}" + "".join(f"{each:>10}" for each in _OPERATORS))
            exact = [known["states"][name]["mean"][each] for each in _OPERATORS]
            for label, seconds, values in _routes(named_state(name, _L), averaged, climbs[0][1]):
                errors = "".join(f"{error:>10.1e}" for error in np.abs(np.subtract(values, exact)))
                print(f"  {label:<32}{seconds:>8.1f}{errors}", flush=True)
        ratios = ", ".join(f"{rung.norm_ratio:.4f}" for rung in climbs[0][0])
        began = time.process_time()
        exact_ratio = diagonalise(_H).norm_ratio(_OPERATORS["S_field"])
        print(f"norm ratio of S_field at D = 4 … 64: {ratios}")
        print(f"exact: {exact_ratio:.4f} in {time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main()
