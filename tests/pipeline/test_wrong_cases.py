"""Ordinary campaigns that break what a route takes for granted. Each file says how."""

import pytest
from ruamel.yaml import YAML

from tests.support.runs import ROOT

FOLDER = ROOT / "tests" / "data" / "wrong"
# The truth, the widest bar that is good enough, the check if only one is right, and the note.
TRUTHS = {
    "atomic_ground_state": (-11.639814, 1e-6, "exact", ""),
    "eigenstate": (1, 1e-6, "exact", ""),
    "flux": (0.366858, 1e-6, "exact", ""),
    "front": (-0.418627, 1e-4, "unchecked", ""),
    "plateau_confirmed": (0, 1.01, "contradicted", "0.9997 up to times of about"),
    "plateau_exact": (-0.000198, 1.01, "contradicted", "; -0.0002 at infinite time"),
    "rough_state": (0.811141, 0.02, "unchecked", "The prepared state is rough"),
    "shortened": (-0.05, 0.003, None, ""),
}

pytestmark = pytest.mark.filterwarnings("ignore:answer ", "ignore:ground_state ")


@pytest.mark.filterwarnings("error:.* failed")
@pytest.mark.parametrize("name", TRUTHS)
def test_the_answer_holds_the_truth(run, name):
    truth, widest, check, note = TRUTHS[name]
    cube = run(FOLDER / f"{name}.yaml").squeeze()
    digits = 5e-7  # the truths have six
    assert abs(cube.answer.item() - truth) - digits <= cube.answer_error.item() <= widest
    assert check is None or cube.answer_check.item() == check
    assert note in cube.answer_note.item()
    assert cube.tadm.failed().empty


def test_the_ground_state_of_a_diagonal_hamiltonian_has_the_sorted_energy(run):
    cube = run(FOLDER / "atomic_ground_state.yaml")
    assert cube.ground_state_energy.item() == pytest.approx(-9.889814, abs=1e-6)


@pytest.mark.parametrize("goal", [{"budget": "1 s"}, {"methods": "double_mps_T-", "D": 4}])
def test_an_answer_does_not_depend_on_its_neighbours_in_a_scan(run, goal):
    campaign = YAML(typ="safe").load(FOLDER / "scan.yaml")
    if "D" in goal:  # the cheap checks are then chosen for each case, and hx makes them dearer
        model = {"name": "xxz", "delta": 0.5, "hx": [0, 0.5]}
        campaign = {k: campaign[k] for k in ("L", "states", "operators")} | {"model": model}
    (axis,) = (name for name, value in campaign["model"].items() if isinstance(value, list))
    scan = run(campaign | goal).sel({axis: 0})
    alone = run(campaign | goal | {"model": campaign["model"] | {axis: [0]}}, fresh=True)
    for name in ("answer", "answer_error", "answer_route"):
        assert scan[name].item() == alone[name].item()
    assert scan.answer_error.item() < 0.4


def test_a_listed_exact_reference_does_not_call_a_plateau_exact(run):
    campaign = YAML(typ="safe").load(FOLDER / "plateau_exact.yaml")
    with pytest.warns(UserWarning, match="may be a plateau"):
        cube = run(campaign | {"reference": "exact"}).squeeze()
    assert cube.exact_expectation.item() == pytest.approx(0.9996, abs=1e-4)
    assert cube.answer.item() == pytest.approx(-0.000198, abs=1e-6)
    assert cube.answer_check.item() == "contradicted"
    assert cube.short_value.count() == 0
