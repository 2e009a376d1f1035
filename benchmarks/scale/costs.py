"""The driver's time and memory, the files, and the commands, on a large disorder study.

    python -m benchmarks.scale.costs [CASES ...] [--real] [--budget SECONDS]

The study is `xxz` over 10 values of W, 4 lengths and as many seeds as it takes. Unless it is
`--real`, its workers replay twelve real cases. Every figure comes from the real command, in a
process of its own. The merge puts the study into an empty folder, so it copies every frame.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.processes import report, timed
from benchmarks.scale.replay import REAL_FOLDER

__all__ = ["main", "study"]

_FIELDS = [0.5 + 0.75 * step for step in range(10)]
_LENGTHS = [14, 16, 18, 20]
_MB = 1e6
_OPEN = "import sys, pipeline; float(pipeline.open_results(sys.argv[1]).answer.mean())"


def study(file: Path, cases: int, budget: float, fields: Sequence[float] = _FIELDS) -> Path:
    """Write the campaign file of a study with so many cases."""
    seeds = list(range(cases // (len(fields) * len(_LENGTHS))))
    imbalance = {"name": "imbalance", "terms": [{"ops": "Z", "coeff": "(-1)**site / L"}]}
    middle = {"name": "middle", "terms": [{"ops": "Z", "sites": ["center"]}]}
    content = {"model": {"name": "xxz", "W": fields, "seed": seeds}, "L": _LENGTHS}
    rest = {"states": ["neel"], "operators": [imbalance, middle], "budget": f"{budget} s"}
    file.write_text(json.dumps(content | rest))
    return file


def _measured(scratch: Path, cases: int, budget: float, is_real: bool) -> dict[str, Any]:
    file, out, merged = (
        study(scratch / "study.yaml", cases, budget),
        scratch / "out",
        scratch / "all",
    )
    command = ["-m", "pipeline" if is_real else "benchmarks.scale.replay"]
    arguments = [file, "--out", out, "--workers", 2]
    run = timed(*command, "run", *arguments)
    files = [path for path in out.rglob("*") if path.is_file()]
    others = {
        "plan": timed("-m", "pipeline", "plan", *arguments),
        "status": timed("-m", "pipeline", "status", out),
        "open_results": timed("-c", _OPEN, out),
        "rerun": timed("-m", "pipeline", "run", *arguments),
        "merge": timed("-m", "pipeline", "merge", merged, out),
    }
    found = {
        "cases": cases,
        "run, s": run.seconds,
        "driver, ms of CPU a case": 1000 * run.cpu_seconds / cases,
        "driver, MB": run.peak_bytes / _MB,
        "files": len(files),
        "on disk, MB": sum(path.stat().st_size for path in files) / _MB,
        **{f"{name}, s": each.seconds for name, each in others.items()},
        "the largest of these, MB": max(each.peak_bytes for each in others.values()) / _MB,
    }
    for folder in (out, merged):
        shutil.rmtree(folder)
    return found


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=int, default=[2000, 20_000])
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--budget", type=float, default=3.0)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if not options.real:
            file = study(scratch / "real.yaml", 12, options.budget, _FIELDS[::4])
            timed("-m", "pipeline", "run", file, "--out", scratch / "real", "--workers", 2)
            os.environ[REAL_FOLDER] = str(scratch / "real")
        columns = [_measured(scratch, n, options.budget, options.real) for n in options.cases]
    report(f"{'Real' if options.real else 'Replayed'} cases of {options.budget} s", columns)


if __name__ == "__main__":
    main(sys.argv[1:])
