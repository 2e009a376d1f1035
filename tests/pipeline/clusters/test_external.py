"""A scheduler that the test runs, with workers that are separate processes."""

import logging
import shutil
import signal
import subprocess
import sys

import pytest
import xarray as xr
from distributed import Client, LocalCluster

from pipeline.clusters.dask_setup import secured
from tests.support.runs import LONG, SMALL, values, wait_until

pytestmark = pytest.mark.slow


class Site:
    def __init__(self, lab, client, tls):
        self.lab, self.client, self.tls = lab, client, tls
        self.options = ["--scheduler", client.scheduler.address, *tls]

    def add_worker(self, name, prefix=(), **environment):
        count = len(self.client.nthreads())
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.options[1], *self.tls]
        command += ["--name", name, "--nthreads", "1", "--no-nanny", "--host", "127.0.0.1"]
        command += ["--protocol", "tls", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker = subprocess.Popen(
            [*prefix, *command], env=self.lab.environment | environment, stderr=subprocess.DEVNULL
        )
        wait_until(lambda: len(self.client.nthreads()) > count)
        return worker


@pytest.fixture
def site(lab):
    with (
        secured(lab.folder) as (security, tls),
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tls://",
            security=security,
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Site(lab, client, tls)
        lab.close()


def test_a_worker_with_another_version_is_named_and_gets_no_work(lab, site, run):
    other = lab.folder / "other" / "tadm-0.0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: tadm\nVersion: 0.0.1\n")
    old = site.add_worker("old", PYTHONPATH=f"{other.parent}:{lab.environment['PYTHONPATH']}")
    refused = lab.run(*site.options)
    assert refused.returncode == 2
    assert "worker old at tls://127.0.0.1" in refused.stderr
    assert "has tadm 0.0.1" in refused.stderr

    site.add_worker("new")
    done = lab.run(*site.options)
    assert done.returncode == 0, done.stderr
    assert "has tadm 0.0.1" in done.stderr
    assert old.pid not in {solve["pid"] for solve in lab.solves()}
    xr.testing.assert_identical(values(lab.cube()), values(run(SMALL, fresh=True)))
    assert len(site.client.nthreads()) == 2

    without_tls = lab.run(*site.options[:2], "--redo", "D=4")
    assert without_tls.returncode == 2
    assert "--tls-ca-file" in without_tls.stderr


def test_a_worker_without_the_folder_is_named(lab, site):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("hiding a folder from a worker needs root")
    lab.out.mkdir()
    hide = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', lab.out]
    site.add_worker("elsewhere", prefix=hide)
    refused = lab.run(*site.options)
    assert refused.returncode == 2
    assert "worker elsewhere" in refused.stderr
    assert f"does not see {lab.out}" in refused.stderr


def test_a_solve_survives_an_interrupt_and_the_loss_of_its_worker(lab, site, run):
    lab.campaign(LONG)
    lab.faults({"pause": 0.7})
    first = site.add_worker("first")
    driver = lab.start(*site.options)
    wait_until(lab.is_sweeping)
    driver.send_signal(signal.SIGINT)
    assert driver.wait(30) == 130
    wait_until(lambda: list(lab.out.glob("checkpoints/*")))

    driver = lab.start(*site.options)
    wait_until(lambda: len(lab.solves()) == 2 and lab.is_sweeping())
    first.terminate()
    wait_until(lambda: not site.client.nthreads())
    first.kill()
    lab.faults()
    site.add_worker("second")
    assert driver.wait(120) == 0, lab.log()
    assert [solve["resumed"] for solve in lab.solves()] == [False, True, True]
    xr.testing.assert_identical(values(lab.cube()), values(run(LONG, fresh=True)))
