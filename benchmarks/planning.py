"""How well `tadm plan` foretells the time and the peak memory of a ladder.

    python -m benchmarks.planning [CASE ...]

Each runs through `tadm run` on a fresh worker, whose peak resident memory is measured from outside.
The time is that of the rungs.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pipeline
from benchmarks.processes import timed
from pipeline.campaign import load_campaign
from pipeline.clusters.choices import choose
from pipeline.execution.order import Order
from pipeline.planning.costs import WORKER_BYTES, gemm_rate
from pipeline.quantities.table import TABLE
from pipeline.store.folder import Store
from tadm_core.methods import ladder

__all__ = ["main"]


def _state(model: dict[str, Any], L: int, state: Any, D: int) -> dict[str, Any]:
    return {"model": model, "L": L, "states": [state], "methods": "double_mps_T-", "D": ladder(D)}


def _operator(model: dict[str, Any], L: int, terms: list[Any], D: int) -> dict[str, Any]:
    averaged = {"operators": [{"name": "O", "terms": terms}], "average_operators": True}
    return {"model": model, "L": L, "methods": "mpo_T-", "D": ladder(D), **averaged}


_XXZ = {"name": "xxz", "delta": 0.5}
_CURRENT = [{"ops": "X Y"}, {"ops": "Y X", "coeff": -1}]
_QUENCH = {"name": "quench", "ground_state": {"delta": 3, "W": 0.01}}
_CASES = {
    "xxz": _state(_XXZ, 32, "neel", 64),
    "disorder": _operator(_XXZ | {"W": 3, "seed": 1}, 32, [{"ops": "Z", "sites": ["center"]}], 32),
    "ring": _operator(_XXZ | {"boundary": "periodic"}, 16, _CURRENT, 16),
    "next_nearest": _state(_XXZ | {"J2": 0.5}, 24, "neel", 32),
    "power_law": _state({"name": "ising", "alpha": 1.5}, 24, "plus", 32),
    "spin_one": _state({"name": "heisenberg", "spin": 1}, 16, "neel", 32),
    "quench": _state({"name": "xxz"}, 24, _QUENCH, 32),
    "paper": _state({"name": "ising"}, 51, "plus", 128),
    "neel_256": _state({"name": "xxz"}, 32, "neel", 256),
}


def _compare(scratch: Path, name: str) -> str:
    file, out = scratch / "campaign.yaml", scratch / "out"
    file.write_text(json.dumps(_CASES[name] | {"exact_up_to": 0}))
    gemm_rate.cache_clear()  # each `tadm plan` measures it anew
    tasks = Order.checked(load_campaign(file), Store.at(out), choose()).plan().tasks
    time = sum(t.seconds for t in tasks if t.maker and TABLE[t.maker.row].kind == "point")
    planned = max(task.peak_bytes for task in tasks) + WORKER_BYTES
    peak = timed("-m", "pipeline", "run", file, "--out", out, "--workers", 1).child_peak_bytes
    cube = pipeline.open_results(out)
    seconds = float(cube["seconds" if "states" in _CASES[name] else "operator_seconds"].sum())
    return (
        f"{name:<14}{time:>9.1f}{seconds:>10.1f}{time / seconds:>7.2f}"
        f"{planned / 1e6:>12.0f}{peak / 1e6:>10.0f}{planned / peak:>7.2f}"
    )


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(_CASES)}; default: all")
    names = parser.parse_args(arguments).cases or list(_CASES)
    if unknown := set(names) - set(_CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    print("case            plan, s  measured  ratio    plan, MB  measured  ratio")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            print(_compare(Path(scratch), name), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
