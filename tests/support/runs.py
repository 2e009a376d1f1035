"""Runs the real command in a folder of its own, and watches what its processes do."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

ROOT = Path(__file__).parents[2]

SMALL = {
    "model": {"name": "ising"},
    "L": [5],
    "states": ["plus", "up"],
    "operators": ["S_field"],
    "methods": ["mpo_T-"],
    "D": [4, 8],
    "solver": {"max_sweeps": 3},
}

LONG = SMALL | {"L": [6], "states": ["plus"], "D": [4], "solver": {"max_sweeps": 8, "tolerance": 0}}
"""One point of many steps, to be slowed down."""


def wait_until(condition, seconds=120):
    """Give the first true value of `condition`. The limit only guards against a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def values(cube):
    """A cube without what may differ between two runs of the same campaign."""
    timings = [name for name in cube.data_vars if name.endswith("seconds")]
    return cube.drop_vars(timings).drop_attrs().load()


def _on_workers(arguments):
    """The tests' campaigns are so small that the driver would otherwise do them itself."""
    is_said = {"--workers", "--cluster", "--jobqueue", "--scheduler"} & set(map(str, arguments))
    return arguments if is_said else (*arguments, "--workers", 2)


class Lab:
    """A working folder with `campaign.yaml`, whose results go to `out`."""

    def __init__(self, folder, out="out"):
        folder.mkdir(exist_ok=True)
        self.folder, self.out = folder, folder / out
        self.environment = os.environ | {
            "TADM_TEST_FOLDER": str(folder),
            "PYTHONPATH": f"{ROOT / 'tests' / 'support' / 'faults'}:{ROOT}",
        }
        self.faults()
        self.campaign(SMALL)

    def campaign(self, content):
        (self.folder / "campaign.yaml").write_text(json.dumps(content))

    def faults(self, *rules):
        (self.folder / "faults.new").write_text(json.dumps(rules))
        (self.folder / "faults.new").replace(self.folder / "faults.json")

    def tadm(self, *arguments):
        return subprocess.run(
            [sys.executable, "-m", "pipeline", *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=400,
        )

    def run(self, *arguments):
        return self.tadm("run", "campaign.yaml", "--out", self.out, *_on_workers(arguments))

    def start(self, *arguments):
        """Start a run as a shell would, in a process group of its own."""
        command = [sys.executable, "-m", "pipeline", "run", "campaign.yaml", "--out", self.out]
        with (self.folder / "driver.log").open("a") as log:
            return subprocess.Popen(
                [*command, *map(str, _on_workers(arguments))],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def log(self):
        return (self.folder / "driver.log").read_text()

    def status(self):
        done = self.tadm("status", self.out, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def cube(self):
        return xr.open_zarr(self.out / "results.zarr").load()

    def solves(self):
        """Each call of the solver so far, in any worker."""
        path = self.folder / "solves.jsonl"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    def is_sweeping(self, what=""):
        with suppress(FileNotFoundError):
            state = json.loads((self.out / "run.json").read_text())["content"]
            return any(each["sweep"] and what in each["what"] for each in state["running"])
        return False

    def processes(self):
        """The live processes that this lab started, directly or not."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TADM_TEST_FOLDER") == str(self.folder):
                    found.append(process)
        return found

    def close(self):
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()
