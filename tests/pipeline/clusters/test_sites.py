"""A real SLURM that behaves as real sites do: chatty, slow, drained, pre-empting.

These tests drain its node and fill it, so they have a SLURM of their own.
"""

import json
import logging
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import dask.config
import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import pipeline
from pipeline.cli import app
from tests.support.runs import LONG, values, wait_until
from tests.support.slurm import BANNER, TIMED_OUT, SlurmLab, slurm_conf

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]

LATER = "job-extra-directives: [--begin=now+1hour]"
DOWN = "echo 'slurm_load_jobs error: Unable to contact slurm controller' >&2; exit 1"
ACCEPTED_BUT_TIMED_OUT = f'"$real" "$@" >/dev/null; echo "sbatch: {TIMED_OUT}" >&2; exit 1'
LIMIT = (
    "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; echo 'sbatch: error: Batch job "
    "submission failed: Job violates accounting/QOS policy' >&2; exit 1"
)


@pytest.fixture(scope="module")
def conf():
    with slurm_conf("TADM_TEST_SITE") as conf:
        yield conf


@pytest.fixture
def lab(tmp_path, conf, monkeypatch):
    lab = SlurmLab(tmp_path, conf)
    monkeypatch.chdir(tmp_path)
    yield lab
    lab.close()
    wait_until(lambda: not lab.jobs())


def submit(lab):
    """`tadm submit` in this process, which spares the imports."""
    arguments = ["submit", "campaign.yaml", "--out", str(lab.out)]
    return CliRunner().invoke(app, arguments, env=lab.environment, catch_exceptions=False).output


def preempt(lab, job):
    """Ask, with a higher priority, for the free cores and one more."""
    (cores,) = lab.slurm("sinfo", "-h", "-pdebug", "-o%C")
    wanted = f"-c{int(cores.split('/')[1]) + 1}"
    (urgent,) = lab.slurm("sbatch", "--parsable", "-o/dev/null", wanted, "--mem=1M", "--wrap=true")
    wait_until(lambda: lab.slurm("squeue", "-h", "-tall", f"-j{urgent}", "-o%T") == ["COMPLETED"])
    assert job not in lab.drivers("-tRUNNING")


@pytest.mark.parametrize(
    "sbatch",
    [f'{BANNER}; exec "$real" "$@"', 'echo 999; exec "$real" "$@"', ACCEPTED_BUT_TIMED_OUT],
    ids=["banner", "banner with a number", "time-out after acceptance"],
)
def test_a_driver_is_submitted_once_and_known_by_its_id(lab, sbatch):
    lab.jobqueue(LATER)
    lab.wrap("sbatch", sbatch)
    printed = submit(lab)
    (job,) = lab.jobs()
    assert f"as job {job}," in printed
    assert lab.status()["run"]["message"] == f"as job {job} (BeginTime)"
    lab.wrap("squeue", DOWN)
    assert "whether a driver is queued is not known" in lab.status()["run"]["message"]


def test_the_drivers_job_asks_for_what_the_driver_needs(lab):
    directives = '["--exclusive --time=1:00:00", -c 3, --comment=mine, --begin=now+1hour]'
    lab.jobqueue(f"job-extra-directives: {directives}", more="tadm: {driver-queue: requeued}\n")
    submit(lab)
    assert lab.drivers("-o%P %l %C %m %h %k") == ["requeued 3:00:00 1 2G OK mine"]


def test_slurm_may_requeue_a_driver_whatever_the_workers_ask(lab):
    lab.jobqueue("job-extra-directives: [--begin=now+1hour, --no-requeue]")
    submit(lab)
    (job,) = lab.drivers()
    assert "Requeue=1" in " ".join(lab.slurm("scontrol", "show", "job", job)).split()


def test_dasks_own_configuration_reaches_the_drivers_job(lab):
    theirs = {"job-extra-directives": ["--comment=theirs", "--begin=now+1hour"], "job-mem": "9G"}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in theirs.items()}):
        submit(lab)
    assert lab.drivers("-o%k %m") == ["theirs 2G"]


def test_drained_nodes_are_waited_for_and_an_impossible_job_is_not(lab):
    node = f"nodename={socket.gethostname().partition('.')[0]}"
    lab.slurm("scontrol", "update", node, "state=drain", "reason=maintenance")
    try:
        lab.jobqueue(LATER)
        assert "will wait in the queue" in submit(lab)
        assert lab.jobs() == lab.drivers() != []
        lab.jobqueue(memory="900GB")
        with pytest.raises(pipeline.SetupError, match="Memory specification can not be satisfied"):
            submit(lab)
        lab.jobqueue("cores: 64")
        with pytest.raises(pipeline.SetupError, match="node configuration is not available"):
            submit(lab)
    finally:
        lab.slurm("scontrol", "update", node, "state=resume")


def test_worker_jobs_stay_counted_and_trouble_shows_in_the_status(lab):
    def workers():
        return json.loads((lab.out / "run.json").read_text())["content"]["workers"]

    lab.campaign(LONG | {"L": [4, 5, 6]})
    lab.jobqueue(LATER, more="tadm: {max-jobs: 2}\n")
    lab.wrap("squeue", DOWN)
    lab.wrap("sbatch", LIMIT)
    driver = lab.start("--cluster", "slurm")
    wait_until(lambda: "Unable to contact slurm controller" in lab.log(), seconds=60)
    assert "no list of jobs" in lab.status()["run"]["workers"]
    lab.wrap("squeue")
    wait_until(lambda: "QOSMaxSubmitJobPerUserLimit" in workers())

    once = f"mkdir timed-out 2>/dev/null && {{ {ACCEPTED_BUT_TIMED_OUT}; }}"
    lab.wrap("sbatch", f'{BANNER}\n{once}\nexec "$real" "$@"')
    wait_until(lambda: "2 queued (BeginTime)" in workers())
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(60) == 130
    assert lab.jobs("--states=all", "-o%T") == ["CANCELLED"] * 2


def test_a_driver_that_slurm_does_not_requeue_sees_to_it_itself(lab):
    def state():
        return lab.status()["run"]

    own = "{max-jobs: 1, driver-queue: cancelled, driver-extra-directives: [--begin=now]}"
    lab.jobqueue(LATER, more=f"tadm: {own}\n")
    submit(lab)
    (first,) = lab.drivers()
    lab.wrap("sbatch", 'exec "$real" --hold "$@"')
    wait_until(lambda: len(lab.jobs()) == 2)
    preempt(lab, first)
    (second,) = lab.jobs()
    assert second != first
    assert (state()["state"], state()["message"]) == ("submitted", f"as job {second} (JobHeldUser)")
    with pytest.raises(pipeline.SetupError, match=f"job {second} is already queued"):
        submit(lab)

    lab.wrap("sbatch", LIMIT)
    lab.slurm("scontrol", "release", second)
    wait_until(lambda: "MaxSubmit" in state()["workers"])
    lab.slurm("scancel", "--batch", "--signal=USR1", second)
    wait_until(lambda: lab.drivers("-tPENDING") == [second])
    assert state()["state"] == "submitted"
    lab.slurm("scancel", second)
    assert state()["state"] == "interrupted"


def test_a_campaign_under_all_troubles_at_once(lab, run):
    campaign = LONG | {"L": [5, 6], "D": [4, 8], "measure": ["osee"], "reference": ["exact"]}
    lab.campaign(campaign)
    lab.faults({"D": 8, "pause": 2})
    lab.environment["TADM_TEST_FAILING_READS"] = "50"
    lab.jobqueue(more="tadm: {max-jobs: 2, driver-queue: requeued}\n")
    one_in_five = f"(( $(wc -l <submissions) % 5 == 2 )) && {{ {ACCEPTED_BUT_TIMED_OUT}; }}"
    count = f'"${{real%/*}}/squeue" -h --name={lab.name} | wc -l >>submissions'
    lab.wrap("sbatch", f'{BANNER}\n{count}\n{one_in_five}\nexec "$real" "$@"')
    assert lab.submit().returncode == 0
    (job,) = lab.drivers()
    wait_until(lambda: lab.is_sweeping("D=8"))

    lab.wrap(
        "squeue", f'(( EPOCHSECONDS < {int(time.time()) + 60} )) && {{ {DOWN}; }}\n"$real" "$@"'
    )
    preempt(lab, job)
    lab.faults()
    wait_until(lambda: lab.drivers("-tPENDING") == [job])
    lab.slurm("scontrol", "update", f"jobid={job}", "starttime=now")  # SLURM would wait two minutes
    expected = values(run(campaign, fresh=True))
    wait_until(lambda: not lab.drivers(), seconds=300)

    log = (lab.out / "logs" / "driver.log").read_text()
    assert lab.status()["run"]["state"] == "finished", log
    assert lab.jobs() == []
    xr.testing.assert_identical(values(lab.cube()), expected)
    fresh = [(solve["L"], solve["D"]) for solve in lab.solves() if not solve["resumed"]]
    assert sorted(fresh) == [(5, 4), (5, 8), (6, 4), (6, 8)]
    # The driver is one of the two jobs, so there is one worker, and one solve to resume.
    assert [solve["D"] for solve in lab.solves() if solve["resumed"]] == [8]
    assert max(map(int, (lab.folder / "submissions").read_text().split())) < 2
    assert "Socket timed out" in log
    assert "answers again" in log
    assert "damaged" not in log
    assert (lab.folder / "failed-reads").read_text()


def test_an_adaptive_cluster_reaches_its_maximum_and_returns_to_zero(lab):
    with patch("signal.signal"):
        from dask_jobqueue import SLURMCluster

    lab.faults({"pause": 1})
    with (
        patch.dict(os.environ, lab.environment),
        SLURMCluster(
            cores=1,
            memory="2GB",
            nanny=False,
            interface="lo",
            job_name=lab.name,
            log_directory=str(lab.folder),
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor() as threads,
    ):
        cluster.adapt(minimum=0, maximum_jobs=3)
        campaign = LONG | {"L": [5, 6], "states": ["plus", "up"]}
        running = threads.submit(pipeline.run, campaign, lab.folder / "out", client, progress=False)
        try:
            wait_until(lambda: len({solve["pid"] for solve in lab.solves()}) == 3)
        finally:
            lab.faults()
        assert (running.result(120).status == "done").all()
        wait_until(lambda: not lab.jobs() and not client.nthreads())
        assert len(lab.jobs("--states=all")) == 3
