"""This checkout beside the first release, on models other than the paper's.

    python -m benchmarks.models [seven] [paper] [free] [large] [evolution] [commands] [report]

The release is taken from git. Each case runs in a process of its own, on one thread.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from benchmarks.model_cases import EVOLUTIONS, FREE, SEVEN

__all__ = ["main"]

_RELEASE = "39b9095"
_ROOT = Path(__file__).parents[1]
_LADDERS = {
    "seven": list(SEVEN),
    "paper": ["paper", "paper_mpo"],
    "free": [name for name in FREE if name.endswith(("order", "center"))],
    "large": ["neel_256"],
}
_PARTS = (*_LADDERS, "evolution", "commands", "report")
_TWO_POINTS = {"model": {"name": "ising"}, "L": 8, "states": ["plus", "up"], "D": 4}
_TWO_POINTS |= {"operators": ["S_field"], "methods": ["mpo_T-"]}
_REPORTED = _TWO_POINTS | {"model": {"name": "ising", "hx": [0.5, 0.75, 1, 1.25, 1.5]}}
_REPORTED |= {"L": [6, 7, 8], "D": [4, 8, 16], "methods": ["mpo_T-", "double_mps_T-"]}
_REPORTED |= {"measure": ["osee", "profile"], "reference": ["exact"]}


def _python(source: Path, *arguments: object, cwd: Path | None = None) -> str:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = str(source)
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(
        command, env=environment, cwd=cwd, text=True, stderr=subprocess.PIPE
    )


def _case(source: Path, name: str) -> dict[str, Any]:
    return dict(json.loads(_python(source, _ROOT / "benchmarks" / "model_cases.py", name)))


def _ladders(release: Path, names: list[str]) -> None:
    print(f"{'':<18}{'CPU s':>16}{'ratio':>7}{'MB':>14}{'norm ratio':>20}")
    ratios = []
    for name in names:
        old, new = _case(release, name), _case(_ROOT, name)
        ratios.append(old["cpu"] / new["cpu"])
        times = f"{old['cpu']:>8.1f}{new['cpu']:>8.1f}{ratios[-1]:>7.1f}"
        memory = f"{old['bytes'] / 1e6:>7.0f}{new['bytes'] / 1e6:>7.0f}"
        norms = f"{old['norm_ratio']:>10.5f}{new['norm_ratio']:>10.5f}"
        print(f"{name:<18}{times}{memory}{norms}", flush=True)
    print(f"{'geometric mean':<34}{geometric_mean(ratios):>7.1f}\n")


def _evolutions(release: Path) -> None:
    for name in EVOLUTIONS:
        old, new = _case(release, name), _case(_ROOT, name)
        apart = max(abs(a - b) for a, b in zip(old["series"], new["series"], strict=False))
        times = f"{old['cpu']:.1f} s, {new['cpu']:.1f} s, {old['cpu'] / new['cpu']:.1f}×"
        reach = f"t = {old['time']:.1f} and {new['time']:.1f}"
        print(f"{name}: {times}; {reach}; the series differ by {apart:.0e}", flush=True)


def _commands(release: Path) -> None:
    seconds: dict[tuple[str, Path], list[float]] = {}
    steps = {"tadm plan": "plan", "a run of two points": "run", "an empty rerun": "run"}
    for source in (release, _ROOT) * 3:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "two.yaml").write_text(json.dumps(_TWO_POINTS))
            for what, command in steps.items():
                began = time.perf_counter()
                _python(source, "-m", "pipeline", command, "two.yaml", cwd=Path(folder))
                seconds.setdefault((what, source), []).append(time.perf_counter() - began)
    for what in steps:
        old, new = (median(seconds[what, source]) for source in (release, _ROOT))
        print(f"{what}: {old:.2f} s, {new:.2f} s, {old / new:.1f}×")


def _report(release: Path) -> None:
    seconds, figures = [], []
    for source in release, _ROOT:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "many.yaml").write_text(json.dumps(_REPORTED))
            _python(source, "-m", "pipeline", "run", "many.yaml", cwd=Path(folder))
            began = time.perf_counter()
            _python(source, "-m", "pipeline", "report", "runs/many", cwd=Path(folder))
            seconds.append(time.perf_counter() - began)
            figures.append(len(list(Path(folder).glob("runs/many/report/figures/*.png"))))
    (old, new), images = seconds, " and ".join(map(str, figures))
    print(f"a report of 180 points: {old:.1f} s, {new:.1f} s, {old / new:.1f}×; {images} images")


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(_PARTS)}; default: the first two")
    parts = parser.parse_args(arguments).parts or _PARTS[:2]
    if unknown := set(parts) - set(_PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as folder:
        release, archive = Path(folder, "release"), Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, _RELEASE], cwd=_ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(release, filter="data")
        for source in release, _ROOT:
            _python(source, "-m", "compileall", "-q", "tadm_core", "pipeline", cwd=source)
        print(f"In each pair of figures, the release {_RELEASE} comes first.")
        for part in parts:
            if part in _LADDERS:
                _ladders(release, _LADDERS[part])
            else:
                {"evolution": _evolutions, "commands": _commands, "report": _report}[part](release)


if __name__ == "__main__":
    main(sys.argv[1:])
