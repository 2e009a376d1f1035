"""What the commands print for a study with two scanned parameters, seeds and three lengths."""

import csv
import math
import re
import time
from dataclasses import replace

import pytest

import pipeline
import tadm_core
from pipeline.display import progress
from pipeline.display.tables import table
from pipeline.words import with_bar
from tests.support.runs import SMALL, Lab

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("terminal")]

STUDY = {
    "model": {"name": "xxz", "delta": [0.5, 1.25], "W": [1.5, 3], "seed": [0, 1]},
    "L": [4, 5, 6],
    "states": ["neel"],
    "operators": [{"name": "staggered_magnetisation", "terms": [{"ops": "Z", "sites": [1]}]}],
    "methods": ["double_mps_T-"],
    "D": 4,
    "measure": ["osee"],
    "reference": ["exact"],
    "solver": {"max_sweeps": 1},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("terminal"))
    del lab.environment["COLUMNS"]
    lab.campaign(STUDY)
    arguments = "campaign.yaml", "--out", "out"
    done = {name: lab.tadm(name, *arguments) for name in ("plan", "run")}
    done |= {"status": lab.tadm("status", "out"), "report": lab.tadm("report", "out")}
    done["redo"] = lab.tadm("plan", *arguments, "--redo", "L=4,W=3")
    assert [each.returncode for each in done.values()] == [0] * 5
    return lab, {name: each.stdout + each.stderr for name, each in done.items()}


def test_no_line_is_wider_than_80_columns(study):
    assert [
        line for text in study[1].values() for line in text.splitlines() if len(line) > 80
    ] == []


def test_means_and_limits_come_first_and_are_those_of_the_cube(study):
    lab, text = study[0], study[1]["run"]
    mean = pipeline.open_results(lab.out).tadm.disorder_average()
    limit = mean.tadm.extrapolate_length()
    assert text.index("Means over") < text.index("Limits L") < text.index("Answers")
    page = (lab.out / "report" / "index.html").read_text(encoding="utf-8")
    order = ['id="means"', 'id="limits"', 'id="answers"', "H = ", 'id="figures"', "<code>q</code>"]
    assert sorted(order, key=page.index) == order
    with (lab.out / "report" / "results.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    for kind, found in {"mean": mean, "limit": limit}.items():
        value, error = (found[name].values.flat[0] for name in ("answer", "answer_error"))
        assert with_bar(value, error) in text
        assert with_bar(value, error) in page
        assert float(row[f"answer_{kind}"]) == pytest.approx(value)
        assert float(row[f"answer_{kind}_error"]) == pytest.approx(error)


def test_a_missing_value_has_its_reason(study):
    text = " ".join(study[1]["run"].split())
    assert "osee: a double MPS has no spatial cuts" in text
    assert "No estimate: it needs three values of D" in text


def test_the_plan_counts_what_it_will_redo(study):
    assert re.search(r"points +20 done, 4 to do", study[1]["redo"])


def test_a_mistyped_folder_does_not_exist(study):
    for command in "status", "report":
        assert "uot does not exist" in study[0].tadm(command, "uot").stderr


def test_progress_gives_the_time_left(client, tmp_path, monkeypatch):
    def solve(*case, **options):
        time.sleep(1.5)
        return tadm_core.time_average(*case, **options)

    seen = []
    monkeypatch.setattr("pipeline.tasks.run.time_average", solve)
    monkeypatch.setattr(progress._Lines, "show", lambda _, snapshot: seen.append(snapshot))
    pipeline.run(SMALL | {"D": 16, "states": ["plus"]}, tmp_path, client)
    running = [snapshot for snapshot in seen if snapshot.running]
    assert running
    assert all(0 < snapshot.seconds_left < math.inf for snapshot in running)
    assert progress._headline(replace(running[0], seconds_left=30), 0).endswith(", about 30 s left")


def test_without_progress_nothing_is_printed(tmp_path, capfd):
    pipeline.run(SMALL, tmp_path, workers=1, progress=False)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("value", "error", "spelt"),
    [
        (0.187481234, 0.0123, "0.187 ± 0.012"),
        (0.187481234, 2e-9, "0.1874812 ± 2e-09"),
        (0.187481234, 3.1e-6, "0.1874812 ± 3.1e-06"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-1e-17, 1e-8, "0 ± 1e-08"),
        (-0.0001, 0.02, "0.000 ± 0.020"),
        (12345.6, 230, "12350 ± 230"),
        (1.23456e-9, 2.1e-11, "1.235e-09 ± 2.1e-11"),
        (1.23456e9, 2.1e7, "1.235e+09 ± 2.1e+07"),
        (2.5, float("inf"), "2.5 ± inf"),
    ],
)
def test_a_value_has_the_digits_of_its_bar(value, error, spelt):
    assert with_bar(value, error) == spelt


@pytest.mark.parametrize("columns", [40, 60, 200])
def test_a_table_loses_nothing_to_a_narrow_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    cells = ["a" * 30, *(letter * 20 for letter in "bcd")]
    lines = "\n".join(table(list("kxyz"), [cells], left=(), keys=1)).splitlines()
    assert max(map(len, lines)) <= columns
    assert all(cell in "".join(lines) for cell in cells)
    assert columns < 200 or len(lines) == 2
