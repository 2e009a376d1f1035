"""The command as a user types it, on the default local cluster."""

import subprocess
import sys

import pytest

from tests.support.runs import SMALL

FILE = """\
model:
  terms:
    - {ops: Z Z, coeff: -1}
    - {ops: X, coeff: 0.5}
L: 5
states: [plus]
methods: [mpo_T-]
D: 4
"""


def test_a_run_with_a_failed_point_and_the_run_that_mends_it(lab):
    lab.campaign(SMALL | {"L": [4, 5], "reference": ["exact"]})
    lab.faults({"L": 4, "D": 8, "do": "raise"})
    first = lab.run()
    assert first.returncode == 1
    assert "6 done, 2 failed, 0 pending" in first.stdout
    assert "L=4,state=up,method=mpo_T-,D=8: ArithmeticError: a fault" in first.stdout
    assert "Traceback" not in first.stdout + first.stderr
    assert "\x1b" not in first.stderr
    assert "raise ArithmeticError" in lab.tadm("status", "out", "--full").stdout
    assert lab.processes() == []

    lab.faults()
    second = lab.run("--workers", 1)
    assert second.returncode == 0, second.stderr
    assert [(solve["L"], solve["D"]) for solve in lab.solves()[8:]] == [(4, 8), (4, 8)]
    exact = lab.cube().exact_expectation.sel(L=5, state="plus").item()
    assert f"{exact:.5f}" == "0.43563"
    assert "0.43563" in second.stdout
    assert second.stdout.rstrip().endswith("results.zarr")
    status = lab.status()
    assert (status["done"], status["failed"], status["pending"]) == (8, 0, 0)

    assert "Dropped the tensors of 8 rungs" in lab.tadm("drop-tensors", "out").stdout
    third = lab.run()
    assert (third.returncode, len(lab.solves())) == (0, 10)
    assert "Nothing to do" in third.stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("methods:", "metods:", ["line 7", "'methods'"]),
        ("[plus]", "[pluss]", ["line 6", "'plus'"]),
        ("{ops: X, ", "{ops: X, sites: [5], ", ["line 4", "Site 5", "0 to 4"]),
        ("{ops: X, ", "{ops: S+, ", ["line 4", "not Hermitian", "S-"]),
    ],
)
def test_a_bad_campaign_gives_one_message_and_starts_nothing(lab, old, new, words):
    (lab.folder / "campaign.yaml").write_text(FILE.replace(old, new))
    done = lab.run()
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert all(word in done.stderr for word in words), done.stderr
    assert not lab.out.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "missing.yaml"),
        (["run", "campaign.yaml", "--out", "campaign.yaml"], "is a file"),
        (["run", "campaign.yaml", "--cluster", "slurm"], "`tadm init` writes one"),
        (["status", "nowhere"], "does not exist"),
        (["collect", "."], "holds no run"),
        (["init", "quikstart"], "Did you mean 'quickstart'"),
    ],
)
def test_bad_arguments_end_with_status_2(lab, arguments, message):
    before = set(lab.folder.iterdir())
    done = lab.tadm(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert set(lab.folder.iterdir()) == before


def test_init_writes_files_that_plan_accepts_and_replaces_none(lab):
    assert lab.tadm("init").returncode == 0
    campaign, queue = lab.folder / "quickstart.yaml", lab.folder / "dask-jobqueue.yaml"
    campaign.write_text(campaign.read_text().replace("D: [4, 8, 16, 32]", "D: [512]"))
    queue.write_text(queue.read_text().replace("12GB", "200MB"))
    assert lab.tadm("init").stdout.count("Kept the existing") == 2

    text = lab.tadm("plan", "quickstart.yaml", "--cluster", "slurm").stdout
    assert "0 done, 8 to do" in text
    assert "exact reaches L = 14" in text
    assert "4 SLURM jobs, each 1 core, 200 MB, 12 h" in text
    assert "L=25,state=plus,method=mpo_T-,D=512 will not fit a worker" in text
    assert not (lab.folder / "runs").exists()


def test_help_and_status_load_no_heavy_package(lab, run):
    run(SMALL)
    for arguments in (["--help"], ["status", lab.out]):
        command = [sys.executable, "-X", "importtime", "-m", "pipeline", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "typer" in loaded
        assert not loaded & {"scipy", "xarray", "dask", "tadm_core"}
        assert "numpy" not in loaded or "status" in arguments  # it checks the sheets with NumPy


def test_a_script_needs_no_main_guard(lab):
    script = lab.folder / "script.py"
    script.write_text(
        "import pipeline\nprint(pipeline.run('campaign.yaml', workers=1).q.count().item())"
    )
    done = subprocess.run([sys.executable, script], cwd=lab.folder, capture_output=True, text=True)
    assert done.stdout == "4\n", done.stderr
    assert (lab.folder / "runs" / "campaign" / "results.zarr").is_dir()
