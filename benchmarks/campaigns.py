"""What the pipeline itself costs, beside xyzpy on the same tasks.

    python -m benchmarks.campaigns [POINTS] [--part tiny|busy]

`tiny` scans a field over POINTS / 10 and POINTS Hamiltonians of two sites, each a point of its
own. `busy` solves points of a second or more, and compares the solver's time with the workers'.
Every figure comes from the real command or call, in a process of its own.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xyzpy

import pipeline

__all__ = ["main", "timed"]

_WORKERS = 2
_TINY = {"L": 2, "D": 4, "max_sweeps": 1}
_BUSY = {"L": 51, "D": 4, "max_sweeps": 30}
_BUSY_POINTS = 60
_MIB = 2**20


def timed(*command: object) -> tuple[float, int, int]:
    """Run Python; give the seconds, its peak resident bytes, and those of its largest child."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    start, own, child = time.perf_counter(), 0, 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            [sys.executable, *map(str, command)],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=log,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                own = max(own, _peak(process))
                child = max([child, *map(_peak, process.children())])
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()[-2000:]}")
    return time.perf_counter() - start, own, child


def _peak(process: psutil.Process) -> int:
    with suppress(OSError):  # Linux keeps the high-water mark; elsewhere it is sampled
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return 1024 * int(line.split()[1])
    return int(process.memory_info().rss)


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


def _xyzpy_seconds(folder: Path) -> float:
    """Time xyzpy on the campaign in `folder`, and check that it computed the same."""
    saved = folder.with_suffix(".h5")
    seconds = timed("-m", "benchmarks.xyzpy_scan", folder.with_suffix(".yaml"), _WORKERS, saved)[0]
    ours = pipeline.open_results(folder).expectation.to_numpy().ravel()
    np.testing.assert_allclose(xyzpy.load_ds(str(saved)).expectation, ours, atol=1e-8)
    return seconds


def _working_span(folder: Path) -> float:
    """The seconds from the first task's start to the last record."""
    ends = {path.stat().st_mtime: path for path in folder.glob("records/*/*.json")}
    began = min(end for end, path in ends.items() if ".more" not in path.suffixes)
    first = json.loads(ends[began].read_text())["content"]["items"]["average"]["seconds"]
    return float(max(ends) - min(min(ends), began - first))


def _tiny(scratch: Path, points: int) -> dict[str, Any]:
    folder = scratch / f"tiny{points}"
    arguments = _run_arguments(folder, points, _TINY)
    seconds, driver, _ = timed(*arguments)
    cube = pipeline.open_results(folder)
    if int(cube.q.count()) != points:
        raise RuntimeError(f"only {int(cube.q.count())} of {points} points are done")
    return {
        "points": points,
        "run, s": seconds,
        "ms a point, without start-up": 1000 * _working_span(folder) / points,
        "of which the solver, ms": 1000 * float(cube.seconds.mean()) / _WORKERS,
        "driver, MiB": driver / _MIB,
        "files a point": sum(path.is_file() for path in folder.rglob("*")) / points,
        "status, s": timed("-m", "pipeline", "status", folder)[0],
        "rerun, s": timed(*arguments)[0],
        "xyzpy, s": _xyzpy_seconds(folder),
    }


def _busy(scratch: Path) -> dict[str, Any]:
    folder = scratch / "busy"
    seconds = timed(*_run_arguments(folder, _BUSY_POINTS, _BUSY))[0]
    solver = pipeline.open_results(folder).seconds
    share = float(solver.sum()) / _WORKERS
    return {
        "points": _BUSY_POINTS,
        "s a point": float(solver.mean()),
        "run, s": seconds,
        "in the solver, % of the whole run": 100 * share / seconds,
        "in the solver, % once workers are up": 100 * share / _working_span(folder),
        "xyzpy, s": _xyzpy_seconds(folder),
    }


def _report(title: str, columns: list[dict[str, Any]]) -> None:
    print(f"{title}, {_WORKERS} workers")
    for name in columns[0]:
        cells = (f"{column[name]:>10,.{2 * (name != 'points')}f}" for column in columns)
        print(f"  {name:<38}{''.join(cells)}", flush=True)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("points", nargs="?", type=int, default=10_000)
    parser.add_argument("--part", choices=("tiny", "busy"))
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        if options.part != "busy":
            sizes = (math.ceil(options.points / 10), options.points)
            _report("Tiny points", [_tiny(Path(scratch), points) for points in sizes])
        if options.part != "tiny":
            _report("Points of a second or more", [_busy(Path(scratch))])


if __name__ == "__main__":
    main(sys.argv[1:])
