"""What charge blocks gain on one rung, beside what `conserve` gains in TeNPy; and two threads.

    python -m benchmarks.charges [blocks] [tenpy] [threads]

Every figure is for two sweeps at D = 256, from a rung at D = 128.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import tenpy
from threadpoolctl import threadpool_limits

import tadm_core as tadm

__all__ = ["main"]

_D = 256
_CASES: dict[str, Callable[[], tuple[tadm.Operator, tadm.State]]] = {
    "xxz": lambda: (tadm.xxz(24), tadm.named_state("neel", 24)),
    "hubbard": lambda: (tadm.hubbard(12), tadm.named_state("neel", 12, site="spinful_fermion")),
    "ising": lambda: (tadm.ising(25), tadm.named_state("plus", 25)),
}


def _seconds(work: Callable[[], Any], threads: int = 1) -> tuple[float, Any]:
    with threadpool_limits(threads):
        began = time.perf_counter()
        found = work()
        return time.perf_counter() - began, found


def _rung(name: str, **options: Any) -> Callable[[], tadm.Average]:
    chosen = tadm.SolverOptions(max_sweeps=2, tolerance=0, **options)
    solve = partial(tadm.time_average, *_CASES[name](), method="double_mps_T-", options=chosen)
    return partial(solve, D=_D, start=_seconds(partial(solve, D=_D // 2))[1])


def _blocks() -> None:
    for name in "xxz", "hubbard":
        (slow, dense), (fast, blocks) = (
            _seconds(_rung(name, charges=c)) for c in ("never", "auto")
        )
        print(
            f"{name}: dense {slow:.1f} s, blocks {fast:.1f} s, {slow / fast:.1f}×; norm ratios "
            f"{dense.norm_ratio:.5f} and {blocks.norm_ratio:.5f}"
        )


def _dmrg(model: Any) -> float:
    """Time one sweep, once the bonds are full."""
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    truncation = {"chi_max": _D, "svd_min": None, "trunc_cut": None}
    options = {"trunc_params": truncation, "lanczos_params": {"N_min": 8, "N_max": 8}}
    engine = tenpy.TwoSiteDMRGEngine(psi, model, options)
    while max(psi.chi) < _D:
        _seconds(engine.sweep)
    return _seconds(engine.sweep)[0]


def _tenpy() -> None:
    spins = [tenpy.SpinChain({"L": 24, "conserve": c}) for c in (None, "Sz")]
    fermions = [
        tenpy.FermiHubbardChain({"L": 12, "U": 4, "cons_N": N, "cons_Sz": Sz})
        for N, Sz in ((None, None), ("N", "Sz"))
    ]
    for name, models in ("xxz", spins), ("hubbard", fermions):
        slow, fast = map(_dmrg, models)
        print(
            f"TeNPy, {name}: a sweep {slow:.1f} s, with conserve {fast:.1f} s, {slow / fast:.1f}×"
        )


def _threads() -> None:
    for name in "ising", "xxz":
        rung = _rung(name)
        ratios = [_seconds(rung)[0] / _seconds(rung, 2)[0] for _ in range(5)]
        print(f"{name}: two threads give {median(ratios):.2f}×, as the median of five runs")


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    known = {"blocks": _blocks, "tenpy": _tenpy, "threads": _threads}
    for part in parts or known:
        known[part]()


if __name__ == "__main__":
    main(sys.argv[1:])
