"""The paper's largest runs, L = 51 up to D = 512, through `tadm run`: time and peak memory.

python -m benchmarks.largest up|plus|mpo [D]
"""

import json
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

_CASES: dict[str, dict[str, object]] = {
    "up": {"states": ["up"], "methods": ["double_mps_T-"]},
    "plus": {"states": ["plus"], "methods": ["double_mps_T-"]},
    "mpo": {
        "states": ["plus"],
        "methods": ["mpo_T-"],
        "measure": ["osee"],
        "solver": {"max_sweeps": 3},
    },
}


def _run(file: Path, out: Path) -> tuple[int, float]:
    """The peak memory of the driver and its workers together, and their CPU seconds."""
    command = [sys.executable, "-m", "pipeline", "run", str(file), "--out", str(out)]
    driver = psutil.Popen([*command, "--workers", "1"], stdout=subprocess.DEVNULL)
    peak, seconds = 0, dict[int, float]()
    while driver.poll() is None:
        with suppress(psutil.Error):
            family = [driver, *driver.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
            seconds |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
        time.sleep(0.2)
    if driver.returncode:
        raise SystemExit(f"tadm run ended with status {driver.returncode}")
    largest_child = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return max(peak, largest_child), sum(seconds.values())


def main(case: str, largest: str = "512") -> None:
    out = Path("runs") / f"largest_{case}"
    out.parent.mkdir(exist_ok=True)
    file = out.with_suffix(".yaml")
    bonds = [D for D in (32, 64, 128, 256, 512) if int(largest) >= D]
    campaign = {"model": {"name": "ising"}, "L": 51, "operators": ["S_field"], "D": bonds}
    file.write_text(json.dumps(campaign | _CASES[case]))
    peak, seconds = _run(file, out)
    cube = xr.open_zarr(out / "results.zarr").squeeze(drop=True)
    names = ["q", "norm_ratio", "expectation", "sweeps", "converged", "seconds"]
    print(cube[names].to_dataframe().to_string())
    if "osee" in cube:
        print("largest OSEE:", cube["osee"].max("bond").values)
    print(f"{seconds:.0f} CPU seconds, peak memory {peak / 2**30:.2f} GiB")


if __name__ == "__main__":
    main(*sys.argv[1:])
