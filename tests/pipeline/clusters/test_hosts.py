"""A campaign over three hosts with TLS, of which one is cut off for a minute."""

import subprocess
import sys
import time

import pytest
import xarray as xr

from pipeline.clusters.dask_setup import secured
from tests.support.hosts import hosts
from tests.support.runs import SMALL, values, wait_until

pytestmark = pytest.mark.slow

STUDY = SMALL | {
    "model": {"name": "ising", "W": 1, "seed": list(range(40))},
    "L": [5, 6],
    "states": ["plus"],
    "solver": {"max_sweeps": 4, "tolerance": 0},
}
CUT_SECONDS = 60


def test_a_host_that_is_cut_off_for_a_minute_changes_nothing(lab, run, tmp_path):
    lab.campaign(STUDY)
    lab.faults({"pause": 0.25})
    with hosts(3) as network, secured(tmp_path) as (_, tls):

        def start(host, *words):
            with (tmp_path / f"host{host}.log").open("a") as log:
                command = network.on(host, sys.executable, "-m", *words)
                return subprocess.Popen(
                    command, cwd=tmp_path, env=lab.environment, stdout=log, stderr=log
                )

        def worker(host):
            own = "--no-nanny", "--nthreads", 1, "--no-dashboard", "--host", network.address(host)
            return start(host, "distributed.cli.dask_worker", address, *own, *tls)

        def solves_of(process, since=0.0):
            return [s for s in lab.solves() if s["pid"] == process.pid and s["time"] > since]

        address = f"tls://{network.address(0)}:8786"
        listening = "--host", address, "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        processes = [start(0, "distributed.cli.dask_scheduler", *listening, *tls)]
        workers = [worker(host) for host in range(3)]
        order = "run", "campaign.yaml", "--out", lab.out, "--scheduler", address, *tls
        try:
            wait_until(lambda: "Registered to" in (tmp_path / "host0.log").read_text())
            processes.append(driver := start(0, "pipeline", *order))
            wait_until(lambda: all(len(solves_of(each)) > 2 for each in workers))
            network.cut_off(2)
            cut = time.time()
            time.sleep(CUT_SECONDS)
            assert driver.poll() is None
            assert solves_of(workers[1], since=cut + CUT_SECONDS - 10)
            network.plug(2)
            lab.faults()
            assert driver.wait(300) == 0, (tmp_path / "host0.log").read_text()[-3000:]
        finally:
            for process in (*processes, *workers):
                process.kill()
                process.wait()
    assert (lab.status()["complete"], lab.status()["damaged"]) == (True, [])
    xr.testing.assert_identical(values(lab.cube()), values(run(STUDY, fresh=True)))
