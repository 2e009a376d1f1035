"""Signals to the real processes of a local run."""

import json
import os
import random
import signal
import time
from contextlib import suppress

import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import pipeline
from tests.support.packs import recorded
from tests.support.runs import LONG, SMALL, values, wait_until

pytestmark = pytest.mark.slow


def finished(lab):
    return recorded(lab.out)


def workers_of(driver):
    """Libraries start short-lived children too, while they are imported."""
    with suppress(psutil.Error):
        children = psutil.Process(driver.pid).children()
        return [child for child in children if "distributed.cli.dask_worker" in child.cmdline()]
    return []


@pytest.mark.xdist_group("kills")
def test_twenty_kills_at_random_moments_lose_nothing(lab, run):
    campaign = SMALL | {"L": [4, 5, 6, 7], "D": [4, 8, 12], "measure": ["osee"]}
    campaign["methods"] = ["mpo_T-", "double_mps_T-"]
    lab.campaign(campaign)
    lab.faults({"D": 12, "pause": 0.08}, {"pause": 0.01})
    moments, history, cubes = random.Random(1), [], []

    def after_a_kill():
        history.append((finished(lab), time.time()))
        cubes.append(pipeline.open_results(lab.out))
        assert lab.status()["failed"] == 0

    for turn in range(10):
        before = finished(lab)
        driver = lab.start("--workers", 2, "--checkpoint-every", 0.1)
        workers = wait_until(lambda driver=driver: workers_of(driver))
        if turn % 4:  # the other turns strike while the cluster is starting
            wait_until(lambda before=before: finished(lab) > before)
        time.sleep(moments.uniform(0, 0.6))
        moments.choice(workers).kill()
        history.append((finished(lab), time.time()))
        time.sleep(moments.uniform(0, 0.6))
        assert driver.poll() is None, lab.log()
        driver.kill()
        driver.wait()
        wait_until(lambda: not lab.processes(), seconds=30)
        after_a_kill()
        assert lab.cube().status.shape == (4, 2, 2, 3)

    assert lab.status()["run"]["state"] == "died"
    lab.faults()
    assert lab.run().returncode == 0
    final = lab.cube()
    xr.testing.assert_identical(values(final), values(run(campaign, fresh=True)))
    for cube in cubes:
        assert cube.seconds.fillna(final.seconds).equals(final.seconds)
    for keys, moment in history:
        assert keys <= finished(lab)
        assert not keys & {solve["key"] for solve in lab.solves() if solve["time"] > moment}
    assert 0 < cubes[-1].q.count() < 48
    assert any(solve["resumed"] for solve in lab.solves())
    assert not [
        *lab.out.glob(".tls-*"),
        *lab.out.glob(".partial/*"),
        *lab.out.glob("checkpoints/*"),
    ]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stop_signal_leaves_a_cube_and_a_checkpoint(lab, run, number, code):
    campaign = LONG | {"D": [4, 8]}
    lab.campaign(campaign)
    lab.faults({"D": 8, "pause": 5})
    driver = lab.start("--workers", 1)
    wait_until(lambda: lab.is_sweeping("D=8"))
    os.killpg(driver.pid, number)
    assert driver.wait(30) == code
    assert "Traceback" not in lab.log()
    assert lab.processes() == []
    assert lab.cube().status.values.ravel().tolist() == ["done", "pending"]
    assert lab.status()["run"]["state"] == "interrupted"
    (checkpoint,) = lab.out.glob("checkpoints/*")

    if number == signal.SIGINT:
        checkpoint.write_bytes(checkpoint.read_bytes()[:-30])
    lab.faults()
    again = lab.run("--workers", 1)
    assert (f"{checkpoint} is damaged" in again.stderr) == (number == signal.SIGINT)
    assert [solve["resumed"] for solve in lab.solves()[2:]] == [number == signal.SIGTERM]
    xr.testing.assert_identical(values(lab.cube()), values(run(campaign, fresh=True)))


def test_a_point_that_keeps_killing_its_worker_fails_alone(lab):
    lab.campaign(SMALL | {"L": [4, 5], "states": ["up"]})
    lab.faults({"L": 5, "D": 8, "do": "die"})
    assert lab.run("--workers", 1).returncode == 1
    (failure,) = lab.status()["failures"]
    assert failure["what"] == "average L=5,state=up,method=mpo_T-,D=8"
    assert "4 times without progress" in failure["cause"]
    assert "memory" in failure["cause"]
    assert (lab.cube().status == "done").sum() == 3


def test_during_a_run(lab):
    """Status and collect work; a second driver and a client without the certificate do not."""
    lab.campaign(LONG | {"D": [4, 8]})
    lab.faults({"D": 8, "pause": 5})
    driver = lab.start("--workers", 1)
    wait_until(lambda: lab.is_sweeping("D=8"))

    status = lab.status()
    assert (status["done"], status["pending"], status["run"]["state"]) == (1, 1, "running")
    assert "D=8: sweep " in lab.tadm("status", "out").stdout
    assert lab.tadm("collect", "out").returncode == 0
    assert lab.cube().q.count() == 1
    second = lab.run()
    assert second.returncode == 2
    assert f"in use by another run (process {driver.pid}" in second.stderr

    ours = lab.processes()
    listening = [c.laddr for p in ours for c in p.net_connections() if c.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    (address,) = {word for p in ours for word in p.cmdline() if word.startswith("tls://")}
    (private,) = lab.out.glob(".tls-*")
    assert private.stat().st_mode & 0o077 == 0
    certificate, key = str(private / "certificate.pem"), str(private / "key.pem")
    stranger = Security.temporary()
    stranger.tls_ca_file = certificate  # trusts the scheduler, but has a key of its own
    for target, security in [(address.replace("tls", "tcp"), None), (address, stranger)]:
        with pytest.raises(OSError):
            Client(target, security=security, timeout=2, set_as_default=False)
    holder = Security(tls_ca_file=certificate, tls_client_cert=certificate, tls_client_key=key)
    with Client(address, security=holder, set_as_default=False) as client:
        assert list(client.nthreads().values()) == [1]

    lab.faults()
    assert driver.wait(120) == 0
    assert json.loads((lab.out / "run.json").read_text())["content"]["state"] == "finished"
