"""How well `tadm plan` foretells the time and the peak memory of one rung.

    python -m benchmarks.planning [D] [--L 51] [--methods mpo_T- double_mps_T-]

The lower rungs are solved first. The rung at D then runs through `tadm run` on a fresh worker,
whose peak resident memory is measured from outside.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pipeline
from benchmarks.campaigns import timed
from pipeline.campaign import load_campaign
from pipeline.clusters.choices import choose
from pipeline.execution.driver import Order
from pipeline.planning.costs import WORKER_BYTES
from pipeline.store.folder import Store
from tadm_core.methods import ladder

__all__ = ["main"]


def _compare(scratch: Path, L: int, method: str, D: int) -> str:
    file, out = scratch / "campaign.yaml", scratch / "out"
    campaign = {"model": {"name": "ising"}, "L": L, "states": ["plus"], "operators": ["S_field"]}
    file.write_text(json.dumps(campaign | {"methods": [method], "D": ladder(D)[-2:]}))
    run = ["-m", "pipeline", "run", file, "--out", out, "--workers", 1]
    timed(*run, "--only", f"D={ladder(D)[-2]}")
    (task,) = Order.checked(load_campaign(file), Store.at(out), choose()).plan().tasks
    peak, planned = timed(*run)[2], task.peak_bytes + WORKER_BYTES
    seconds = pipeline.open_results(out).seconds.sel(D=D).item()
    return (
        f"  {method:<14}{task.seconds:>9.1f}{seconds:>10.1f}{task.seconds / seconds:>7.2f}"
        f"{planned / 1e6:>12.0f}{peak / 1e6:>10.0f}{planned / peak:>7.2f}"
    )


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("D", nargs="?", type=int, default=128)
    parser.add_argument("--L", type=int, default=51)
    parser.add_argument("--methods", nargs="+", default=["double_mps_T-", "mpo_T-"])
    options = parser.parse_args(arguments)
    print(f"The rung D = {options.D} at L = {options.L}, plus, one thread")
    print("  method          plan, s  measured  ratio    plan, MB  measured  ratio")
    for method in options.methods:
        with tempfile.TemporaryDirectory() as scratch:
            print(_compare(Path(scratch), options.L, method, options.D), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
