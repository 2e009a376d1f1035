"""Campaigns on a real SLURM on loopback, never on the cluster that the tests happen to run on."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest
import xarray as xr

import tadm_core as tadm
from tadm_core.reference.exact import diagonalise
from tests.pipeline.execution.test_visits import BUDGETED
from tests.support.runs import LONG, SMALL, values, wait_until
from tests.support.slurm import SlurmLab, slurm_conf

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def conf():
    with slurm_conf("TADM_TEST_SLURM") as conf:
        yield conf


@pytest.fixture
def lab(tmp_path, conf):
    lab = SlurmLab(tmp_path, conf)
    yield lab
    lab.close()


def test_slurm_gives_the_values_of_a_local_run(lab, run):
    campaign = SMALL | {"states": ["plus", "outer_flip"], "reference": ["exact"]}
    lab.campaign(campaign)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    contact = f"contact-address: 'tls://localhost:{port}', dashboard-address: ':0'"
    lab.jobqueue(
        "job-script-prologue: [touch prologue-ran]",
        "log-directory: elsewhere",
        "shared-temp-directory: keys",
        f"scheduler-options: {{host: 127.0.0.1, port: {port}, {contact}}}",
        more="tadm: {max-jobs: 2}\n",
    )
    lab.environment["SQUEUE_PARTITION"] = "another"
    done = lab.run("--cluster", "slurm")
    del lab.environment["SQUEUE_PARTITION"]
    assert done.returncode == 0, done.stderr
    xr.testing.assert_identical(values(lab.cube()), values(run(campaign, fresh=True)))
    assert lab.jobs() == []
    assert lab.jobs("--states=all", "-o%l") == ["12:00:00"] * 2
    assert len(list(lab.folder.glob("elsewhere/*.log"))) == 2
    script = (lab.folder / "elsewhere" / "worker-job.sh").read_text()
    assert f"tls://localhost:{port} " in script
    assert f"--tls-key {lab.folder / 'keys'}" in script
    assert (lab.folder / "prologue-ran").exists()
    assert not (lab.folder / "pwned").exists()


SCRIPT = """
import sys, pipeline, tadm_core as tadm
from tenpy.models.hubbard import FermiHubbardChain

def mine(L, V):
    return tadm.tv(L, V=V * float(sys.argv[1]))

hubbard = FermiHubbardChain({"L": 4, "U": 3, "bc_MPS": "finite"})
rest = {"L": 4, "states": "density_wave", "methods": "mpo_T-", "D": 4}
rest["operators"] = {"name": "n", "terms": {"ops": "N", "sites": 0}}
for model in hubbard, {"object": mine, "V": [1, 2]}:
    cube = pipeline.run(rest | {"model": model}, "out", cluster="slurm", workers=1)
    print(cube.answer.values.flat[0])
"""


def test_a_tenpy_model_and_a_function_reach_the_workers_as_arrays(lab):
    def launch(factor):
        command = [sys.executable, "-c", SCRIPT, factor]
        options = {"cwd": lab.folder, "env": lab.environment, "timeout": 400}
        printed = subprocess.check_output(command, text=True, **options)
        return [float(line) for line in printed.split()], len(lab.solves())

    def exact(H):
        count = tadm.Operator.from_terms([tadm.Term("N", sites=[0])], 4, site=H.site)
        return diagonalise(H).expectation(tadm.named_state("density_wave", 4, site=H.site), count)

    first = launch("1")
    assert first == (pytest.approx([exact(tadm.hubbard(4, U=3)), exact(tadm.tv(4))]), 3)
    assert launch("1") == first
    assert launch("3") == (pytest.approx([first[0][0], exact(tadm.tv(4, V=3))]), 5)
    assert len(lab.jobs("--states=all")) == 3


def test_a_submitted_budget_gives_the_cube_of_a_local_run(lab, run):
    campaign = BUDGETED | {"model": BUDGETED["model"] | {"seed": 0}}
    lab.campaign(campaign)
    assert lab.submit("--workers", 2).returncode == 0
    wait_until(lambda: not lab.jobs(), 300)
    assert lab.status()["complete"]
    assert lab.cube().D.max() > 16  # which only a later round can have chosen
    xr.testing.assert_identical(values(lab.cube()), values(run(campaign, fresh=True)))


def test_cancelling_every_job_five_times_over(lab, run):
    campaign = LONG | {"states": ["plus", "up"]}
    lab.campaign(campaign)
    lab.faults({"pause": 1})
    driver = lab.start("--cluster", "slurm", "--workers", 2)
    for turn in range(1, 6):
        wait_until(lambda begun=2 * turn: len(lab.solves()) >= begun and lab.is_sweeping())
        lab.slurm("scancel", *lab.jobs())
    lab.faults()
    assert driver.wait(200) == 0, lab.log()
    assert lab.log().count("was cancelled") == 10
    assert [solve["resumed"] for solve in lab.solves()[-2:]] == [True, True]
    xr.testing.assert_identical(values(lab.cube()), values(run(campaign, fresh=True)))


def test_a_point_longer_than_the_walltime_and_a_job_that_is_not_needed(lab, run):
    campaign = LONG | {"L": [5, 6]}
    lab.campaign(campaign)
    lab.faults({"L": 6, "pause": 5})
    lab.jobqueue(walltime="00:01:00")
    driver = lab.start("--cluster", "slurm", "--workers", 2, "--checkpoint-every", 1000)
    wait_until(lambda: len(lab.solves()) == 2 and len(lab.jobs()) == 1, seconds=55)
    wait_until(lambda: "reached its walltime" in lab.log(), seconds=200)
    lab.faults()
    assert driver.wait(200) == 0, lab.log()
    assert [solve["resumed"] for solve in lab.solves() if solve["L"] == 6] == [False, True]
    xr.testing.assert_identical(values(lab.cube()), values(run(campaign, fresh=True)))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stop_signal_empties_the_queue(lab, number, code):
    lab.campaign(LONG | {"states": ["plus", "up"], "D": [4, 8]})
    lab.faults({"D": 8, "pause": 5})
    lab.jobqueue("job-extra-directives: [--exclusive]")  # so that the second job is still queued
    driver = lab.start("--cluster", "slurm", "--workers", 2)
    wait_until(lambda: lab.is_sweeping("D=8"))
    assert sorted(lab.jobs("-o%T")) == ["PENDING", "RUNNING"]
    os.killpg(driver.pid, number)
    assert driver.wait(30) == code, lab.log()
    assert lab.jobs() == []
    assert lab.cube().q.count() >= 1
    assert len(list(lab.out.glob("checkpoints/*"))) == 1


def test_the_jobs_of_a_killed_driver_do_not_stay(lab):
    lab.campaign(LONG | {"states": ["plus", "up"]})
    lab.faults({"pause": 5})
    driver = lab.start("--cluster", "slurm", "--workers", 1)
    wait_until(lab.is_sweeping)
    driver.kill()
    wait_until(lambda: not lab.jobs(), seconds=30)
    assert len(list(lab.out.glob("checkpoints/*"))) == 1

    lab.jobqueue("job-extra-directives: [--begin=now+1hour]")
    driver = lab.start("--cluster", "slurm", "--workers", 2)
    wait_until(lambda: "2 queued (BeginTime)" in lab.status()["run"]["workers"])
    driver.kill()
    driver.wait()
    lab.faults()
    assert lab.run("--workers", 1).returncode == 0
    assert lab.jobs() == []


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("queue: nowhere", ["invalid partition specified: nowhere"]),
        ("job-script-prologue: [modul load x]", ["FAILED", "modul: command not found"]),
        ("python: /no/such/python", ["FAILED", "/no/such/python: No such file"]),
        ("worker-extra-args: [--worker-port, none]", ["FAILED", "'none'"]),
    ],
)
def test_a_bad_set_up_ends_with_status_2_and_slurms_words(lab, line, words):
    lab.jobqueue(line)
    done = lab.run("--cluster", "slurm", "--workers", 1)
    assert done.returncode == 2
    assert all(word in done.stderr for word in words), done.stderr
    assert "Traceback" not in done.stderr
    assert lab.jobs() == []


def test_submit_goes_on_without_the_user_and_past_its_own_walltime(lab, run):
    campaign = LONG | {"D": [4, 8]}
    expected = run(campaign, fresh=True)
    shutil.copytree(lab.folder / "fresh0", lab.out)
    lab.campaign(campaign | {"D": [4, 8, 16]})
    lab.faults({"D": 8, "pause": 5})
    submit = ("submit", "campaign.yaml", "--out", lab.out, "--redo", "L=6", "--max-D", 8)
    lab.jobqueue(more="tadm: {max-jobs: 1}\n")
    done = lab.tadm(*submit)
    assert done.returncode == 0, done.stderr
    assert lab.status()["run"]["state"] in ("submitted", "running")
    assert lab.tadm(*submit).returncode == 2

    wait_until(lambda: lab.is_sweeping("D=8"))
    (job,) = lab.slurm("squeue", "-h", f"--name={lab.name}-driver", "-o%i")
    assert "--signal=B:USR1@120" in (lab.out / "logs" / "driver-job.sh").read_text()
    lab.wrap("sbatch", 'exec "$real" --hold "$@"')
    lab.slurm("scancel", "--batch", "--signal=USR1", job)
    (successor,) = wait_until(lambda: job not in lab.drivers() and lab.drivers())
    assert lab.status()["run"]["state"] == "submitted"
    lab.wrap("sbatch")
    lab.slurm("scontrol", "release", successor)
    wait_until(lambda: len(lab.solves()) == 3)
    lab.faults()
    wait_until(lambda: not lab.jobs())
    assert lab.status()["run"]["state"] == "finished"
    assert [(s["D"], s["resumed"]) for s in lab.solves()] == [(4, False), (8, False), (8, True)]
    assert "The cube is" in (lab.out / "logs" / "driver.log").read_text()
    xr.testing.assert_identical(values(lab.cube()), values(expected))


def test_status_tells_of_a_submitted_driver_that_never_started(lab):
    lab.jobqueue("job-script-prologue: ['false']")
    assert lab.tadm("submit", "campaign.yaml", "--out", lab.out).returncode == 0
    wait_until(lambda: not lab.jobs())
    assert "the driver never started" in lab.status()["run"]["message"]
    assert "this prologue line failed: false" in (lab.out / "logs" / "driver.log").read_text()


def test_the_jobqueue_file_overrides_the_shells_sbatch_variables(lab):
    lab.jobqueue("queue: debug", more="tadm: {max-jobs: 1, driver-walltime: '03:00:00'}\n")
    variables = {"PARTITION": "nowhere", "TIMELIMIT": "1", "JOB_NAME": "mine", "ARRAY_INX": "0-3"}
    lab.environment |= {f"SBATCH_{name}": value for name, value in variables.items()}
    done = lab.submit()
    assert done.returncode == 0, done.stderr
    wait_until(lambda: lab.status()["run"]["state"] == "finished")
    jobs = lab.jobs("--states=all", "-o%P %l %K")
    assert sorted(jobs) == ["debug 12:00:00 N/A", "debug 3:00:00 N/A"]


def test_the_driver_of_a_large_campaign_asks_for_more_memory(lab):
    def asked(seeds):
        lab.campaign(SMALL | {"model": {"name": "ising", "W": list(range(40)), "seed": seeds}})
        text = lab.tadm("plan", "campaign.yaml", "--cluster", "slurm", "--scripts").stdout
        return re.findall(r"#SBATCH --mem=(\d+)G", text)

    assert int(asked(list(range(6000)))[-1]) > int(asked([0])[-1]) == 2
