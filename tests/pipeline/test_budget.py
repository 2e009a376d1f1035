"""Campaigns that give an accuracy or a budget, and leave the rest to tadm."""

import json
import os
import signal

import numpy as np
import pytest
import xarray as xr

import pipeline
import pipeline.tasks.run
import tadm_core
import tadm_core.routes.long_run
from pipeline.analysis.summaries import answer_rows
from pipeline.campaign import CampaignError, load_campaign
from pipeline.planning.surveying import survey
from pipeline.store.folder import Store
from pipeline.store.status import status_of
from tests.support.runs import SMALL, values, wait_until

pytestmark = pytest.mark.slow

EDGE = {"name": "edge", "terms": [{"ops": "Z", "sites": [0]}]}
CAMPAIGN = {
    "model": {"name": "ising"},
    "L": 14,
    "states": ["plus"],
    "operators": ["S_field", EDGE],
    "budget": "1.5 s",
    "exact_up_to": 8,
}


def test_the_answers_are_those_of_python_and_a_rerun_does_nothing(run, solved, tmp_path):
    cube = run(CAMPAIGN)
    campaign = load_campaign(CAMPAIGN)
    operators = [campaign.operator(name, 14) for name in campaign.operators]
    case = campaign.hamiltonian(14), tadm_core.named_state("plus", 14), operators
    direct = tadm_core.answer(*case, budget=1.5, exact_up_to=8)
    assert cube.answer.dims == ("L", "state", "operator")
    assert cube.answer.values.ravel() == pytest.approx([each.value for each in direct])
    assert cube.answer_error.values.ravel() == pytest.approx([each.error for each in direct])
    assert cube.answer_route.values.ravel().tolist() == [each.route for each in direct]
    assert cube.answer_time.values.ravel() == pytest.approx([each.time for each in direct])
    for index, each in enumerate(direct):
        said = cube.route_value.isel(operator=index).squeeze().dropna("route")
        assert sorted(said.values) == pytest.approx(sorted(v for v, _ in each.routes.values()))
    assert cube.route_weight.sum("route").values == pytest.approx(1)
    assert cube.short_sites.max() == 8
    assert "long_time_expectation" not in cube
    assert (cube.resolved_time.sel({"method": "double_mps_T-"}).diff("D") > 0).all()

    count, store = len(solved), Store.at(tmp_path / "out")
    xr.testing.assert_equal(run(CAMPAIGN), cube)
    xr.testing.assert_equal(pipeline.open_results(store.root, campaign=CAMPAIGN), cube)
    assert len(solved) == count
    assert status_of(store, survey(store))["complete"]


def test_a_larger_budget_goes_on_from_what_is_stored(run, solved):
    first = run(CAMPAIGN | {"budget": "0.3 s"})
    second = run(CAMPAIGN)
    statuses = (second[name] == "done" for name in ("status", "operator_status"))
    assert len(solved) == sum(done.sum() for done in statuses)
    assert second.D.max() > first.D.max()
    xr.testing.assert_equal(values(second), values(run(CAMPAIGN, fresh=True)))


def test_each_case_stops_at_its_own_accuracy(run):
    model = {"name": "ising", "hz": [0, 0.7]}
    mean = {"name": "X", "terms": [{"ops": "X", "coeff": "1 / L"}]}
    cube = run({"model": model, "L": 13, "states": "up", "operators": mean, "accuracy": 0.004})
    assert (cube.answer_error < 0.004).all()
    assert cube.answer_check.values.ravel()[0] == "exact"
    assert (cube.long_time_status.sel(hz=0) == "not_needed").all()
    assert cube.q.sel(hz=0).count() == 0


def test_listed_methods_and_bonds_are_the_limits(run):
    listed = {"methods": "mpo_T-", "D": 12, "measure": "profile", "tau": [2, "inf"], "L": 10}
    cube = run(CAMPAIGN | listed)
    assert (cube.D.values.tolist(), cube.method.values.tolist()) == ([4, 8, 12], ["mpo_T-"])
    assert cube.profile.notnull().all()
    assert run(CAMPAIGN, max_D=8, fresh=True).D.max() == 8


def test_a_route_that_fails_is_left_and_tried_again_by_the_next_run(run, monkeypatch):
    real = pipeline.tasks.run.time_average

    def failing(hamiltonian, target, **options):
        if options["D"] == 16:
            raise ArithmeticError("no luck")
        return real(hamiltonian, target, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pipeline.tasks.run, "time_average", failing)
        with pytest.warns(UserWarning, match="failed"):
            cube = run(CAMPAIGN)
    assert cube.answer.notnull().all()
    assert (cube.status == "failed").sum() == 1
    assert not (run(CAMPAIGN).status == "failed").any()


def test_a_killed_run_ends_with_the_cube_of_an_undisturbed_one(lab, run, client):
    lab.campaign(CAMPAIGN)
    lab.faults({"D": 32, "pause": 0.05})
    driver = lab.start("--workers", 1, "--checkpoint-every", 0.1)
    wait_until(lambda: lab.is_sweeping("D=32"))
    os.killpg(driver.pid, signal.SIGKILL)
    driver.wait()
    lab.close()
    store = Store.at(lab.out)
    assert not status_of(store, survey(store))["complete"]
    resumed = pipeline.run(CAMPAIGN, out=lab.out, client=client, progress=False)
    xr.testing.assert_equal(values(resumed), values(run(CAMPAIGN, fresh=True)))


def test_the_plan_explains_the_budget(lab):
    lab.campaign(CAMPAIGN | {"accuracy": 0.005, "budget": "2 min", "states": ["plus", "up"]})
    text = " ".join(lab.tadm("plan", "campaign.yaml").stdout.split())
    assert "on up to 8 sites" in text
    assert "every answer_error is below 0.005" in text
    assert "at most 4 min for 2 cases" in text
    assert not lab.out.exists()


def test_long_time_goes_on_from_its_checkpoint(run, tmp_path, monkeypatch):
    campaign = SMALL | {"states": "plus", "D": 4, "reference": ["long_time", "exact"]}
    real, starts = tadm_core.routes.long_run.long_time, []

    def interrupted(*case, resume, observer, **options):
        starts.append(int(resume["done"]) if resume else 0)

        def watch(progress):
            observer(progress)
            if len(starts) == 1 and progress.share > 0.4:
                raise ArithmeticError("cut off")

        return real(*case, resume=resume, observer=watch, **options)

    monkeypatch.setattr(tadm_core.routes.long_run, "long_time", interrupted)
    with pytest.warns(UserWarning, match="failed"):
        run(campaign, checkpoint_every=1e-9)
    cube = run(campaign)
    assert starts[0] == 0 < starts[1]
    assert Store.at(tmp_path / "out").checkpointed() == set()
    assert abs(cube.long_time_expectation - cube.exact_expectation) < cube.long_time_error
    assert cube.long_time_duration > 1000
    xr.testing.assert_equal(values(cube), values(run(campaign, fresh=True)))


def test_exact_up_to_holds_for_the_checks_and_the_references(run):
    references = {"reference": ["exact", "long_time", "lanczos"], "measure": "fidelity", "D": 4}
    cube = run(SMALL | references | {"exact_up_to": 0})
    for name in ("exact", "long_time", "lanczos", "fidelity"):
        assert (cube[f"{name}_status"] == "not_applicable").all()
    assert cube.sizes["exact_sites"] == 0


def test_a_scanned_parameter_keeps_a_name_that_the_cube_now_uses(run):
    names = ["answer", "resolved_time", "long_time_error", "short_value", "budget", "route"]
    model = {
        "terms": [{"ops": "Z Z"}, {"ops": "X", "coeff": " * ".join(names)}],
        "parameters": {name: [1] for name in names} | {"answer": [0.5, 1]},
    }
    cube = run(SMALL | {"model": model, "operators": EDGE, "D": 4, "reference": "exact"})
    assert set(names) <= set(cube.dims)
    assert np.allclose(cube["answer_"], cube.exact_expectation)
    assert cube.route_value.dims[-1] == "route_"
    assert np.allclose(cube.route_value.sel(route_="exact"), cube.exact_expectation)
    assert cube["resolved_time_"].notnull().all()
    assert cube.tadm.plot_scan("answer", state="up").get_ylabel() == "time average of edge"
    assert [row["check"] for row in answer_rows(cube)] == ["exact"] * 4


@pytest.mark.parametrize(
    ("typed", "seconds"), [("2 min", 120), ("90s", 90), ("1.5 h", 5400), ("1e2 Seconds", 100)]
)
def test_a_budget_is_read_with_its_unit(typed, seconds):
    campaign = load_campaign(CAMPAIGN | {"budget": typed})
    assert campaign.goal.budget == seconds
    assert load_campaign(json.loads(campaign.to_json())).goal == campaign.goal


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"budget": 120}, "with s, min or h"),
        ({"budget": "2 m"}, "with s, min or h"),
        ({"budget": "-1 h"}, "above 0"),
        ({"accuracy": 0}, "above 0"),
        ({"exact_up_to": -2}, "0 for none"),
        ({"operators": []}, "List 'operators'"),
        ({"budget": None}, "let tadm choose"),
    ],
)
def test_bad_goals_are_refused(change, words):
    with pytest.raises(CampaignError, match=words):
        load_campaign(CAMPAIGN | change)
