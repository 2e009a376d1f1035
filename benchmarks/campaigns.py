"""What the pipeline itself costs, beside xyzpy or a plain loop on the same work.

    python -m benchmarks.campaigns [--part tiny|small|busy|hard] [--tenth]

`tiny` scans a field over 1,000 and 10,000 Hamiltonians of two sites, each a point of its own.
`small` gives 40 and 400 cases of a disorder study half a second each. `busy` solves points of a
second or more. `hard` gives a case two minutes, on one worker and on two. Every figure comes from
the real command or call, in a process of its own.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import xyzpy

import pipeline
from benchmarks.processes import report, timed
from benchmarks.scale.costs import study

__all__ = ["main"]

_WORKERS = 2
_TINY = {"L": 2, "D": 4, "max_sweeps": 1}
_BUSY = {"L": 51, "D": 4, "max_sweeps": 30}
_BUSY_POINTS = 60
_SMALL_BUDGET = 0.5
_SITE, _BOND = {"ops": "Z", "sites": ["center"]}, {"ops": "X X", "sites": [9, 10]}
_HARD = {
    "one operator": {"model": {"name": "ising"}, "L": 51, "states": "plus", "operators": "S_field"},
    "three operators": {
        "model": {"name": "xxz", "delta": 0.7, "J2": 0.5},
        "L": 40,
        "states": "neel",
        "operators": [
            {"name": "site", "terms": [_SITE]},
            {"name": "bond", "terms": [_BOND]},
            {"name": "end", "terms": [{"ops": "Z Z", "sites": [0, 1]}]},
        ],
    },
    "five operators": {
        "model": {"name": "xxz", "delta": 1.5, "terms": [{"ops": "X", "coeff": 0.2}]},
        "L": 40,
        "states": [{"name": "start", "product": ["+x", "+z"]}],
        "operators": [
            {"name": "mean", "terms": [{"ops": "Z", "coeff": "1 / L"}]},
            {"name": "mean bond", "terms": [{"ops": "Z Z", "coeff": "1 / L"}]},
            {"name": "site", "terms": [_SITE]},
            {"name": "bond", "terms": [_BOND]},
            {"name": "end", "terms": [{"ops": "Z", "sites": [0]}]},
        ],
    },
}


def _run_arguments(folder: Path, points: int, case: dict[str, int]) -> list[object]:
    campaign = {
        "model": {"name": "ising", "hx": [0.5 + step / points for step in range(points)]},
        "L": case["L"],
        "states": ["plus"],
        "operators": ["S_field"],
        "methods": ["mpo_T-"],
        "D": case["D"],
        "exact_up_to": 0,
        "solver": {"max_sweeps": case["max_sweeps"], "tolerance": 0},
    }
    file = folder.with_suffix(".yaml")
    file.write_text(json.dumps(campaign))
    return ["-m", "pipeline", "run", file, "--out", folder, "--workers", _WORKERS]


def _xyzpy_seconds(folder: Path, *options: str) -> float:
    """Time xyzpy on the campaign in `folder`, and check that it computed the same."""
    (saved := folder.with_suffix(".h5")).unlink(missing_ok=True)
    arguments = folder.with_suffix(".yaml"), _WORKERS, saved, *options
    seconds = timed("-m", "benchmarks.xyzpy_scan", *arguments).seconds
    ours = pipeline.open_results(folder).expectation.to_numpy().ravel()
    np.testing.assert_allclose(xyzpy.load_ds(str(saved)).expectation, ours, atol=1e-8)
    return seconds


def _tiny(scratch: Path, points: int) -> dict[str, Any]:
    folder = scratch / f"tiny{points}"
    run = timed(*_run_arguments(folder, points, _TINY))
    if (done := int(pipeline.open_results(folder).q.count())) != points:
        raise RuntimeError(f"only {done} of {points} points are done")
    return {
        "points": points,
        "run, s": run.seconds,
        "xyzpy, s": _xyzpy_seconds(folder),
        "xyzpy with tadm's checks, s": _xyzpy_seconds(folder, "checks"),
    }


def _small(scratch: Path, cases: int) -> dict[str, Any]:
    file, folder = study(scratch / "small.yaml", cases, _SMALL_BUDGET), scratch / f"small{cases}"
    run = timed("-m", "pipeline", "run", file, "--out", folder, "--workers", _WORKERS)
    loop = timed("-m", "benchmarks.plain_loop", file, saved := folder.with_suffix(".npy"))
    np.testing.assert_allclose(
        np.load(saved).ravel(), pipeline.open_results(folder).answer.values.ravel()
    )
    whole = run.cpu_seconds + run.children_cpu_seconds
    return {
        "cases": cases,
        "driver and workers, s of CPU": whole,
        "the driver alone": run.cpu_seconds,
        "a plain loop": loop.cpu_seconds,
        "ratio": whole / loop.cpu_seconds,
    }


def _busy(scratch: Path) -> dict[str, Any]:
    folder = scratch / "busy"
    seconds = timed(*_run_arguments(folder, _BUSY_POINTS, _BUSY)).seconds
    solver = pipeline.open_results(folder).seconds
    return {
        "points": _BUSY_POINTS,
        "s a point": float(solver.mean()),
        "run, s": seconds,
        "in the solver, %": 100 * float(solver.sum()) / _WORKERS / seconds,
        "xyzpy, s": _xyzpy_seconds(folder),
    }


def _hard(scratch: Path, name: str) -> dict[str, Any]:
    (file := scratch / "hard.yaml").write_text(json.dumps(_HARD[name] | {"budget": "2 min"}))
    folders = {workers: scratch / f"{name} {workers}" for workers in (1, 2)}
    one, two = (
        timed("-m", "pipeline", "run", file, "--out", folder, "--workers", workers).seconds
        for workers, folder in folders.items()
    )
    first, second = map(pipeline.open_results, folders.values())
    timings = [each for each in first.data_vars if str(each).endswith("seconds")]
    xr.testing.assert_identical(first.drop_vars(timings), second.drop_vars(timings))
    return {"one worker, s": one, "two workers, s": two, "ratio": one / two}


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("tiny", "small", "busy", "hard"), action="append")
    parser.add_argument("--tenth", action="store_true", help="only the smaller of two sizes")
    options = parser.parse_args(arguments)
    parts, sizes = options.part or ["tiny", "small", "busy", "hard"], (1, 10)[: 2 - options.tenth]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if "tiny" in parts:
            report("Tiny points", [_tiny(scratch, 1000 * size) for size in sizes])
        if "small" in parts:
            report("Small cases", [_small(scratch, 40 * size) for size in sizes])
        if "busy" in parts:
            report("Points of a second or more", [_busy(scratch)])
        for name in _HARD if "hard" in parts else ():
            report(f"One case with {name}", [_hard(scratch, name)])


if __name__ == "__main__":
    main(sys.argv[1:])
