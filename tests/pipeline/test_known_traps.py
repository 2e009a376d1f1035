"""Campaigns on which a ladder alone is confidently wrong. Each file says why."""

import warnings

import pytest

from tests.support.runs import ROOT

pytestmark = pytest.mark.slow

TRUTHS = {
    "broken_symmetry": (0, "contradicted", "up to times of about"),
    "constant": (0.5487751, "exact", ""),
    "domain_wall": (0, "exact", "; 0 at infinite time"),
    "edge_mode": (0, "exact", "; 0 at infinite time"),
    "large_field": (0.1875, "exact", "too short to resolve"),
    "pinned_end": (0.0672064, "exact", ""),
    "slow_thermalisation": (0, None, ""),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_the_answer_and_the_estimate_hold_the_truth(run, name):
    truth, check, words = TRUTHS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = run(ROOT / "tests" / "data" / "traps" / f"{name}.yaml")
    assert (abs(cube.answer - truth) <= cube.answer_error).all()
    assert check is None or (cube.answer_check == check).all()
    assert check != "exact" or (cube.answer_error < 1e-4).all()
    holds = abs(cube.estimate - truth) <= cube.estimate_error + 5e-8  # the truth has seven digits
    assert (holds | (cube.estimate.isnull() & (cube.estimate_note != ""))).all()
    assert words in " ".join(str(each.message) for each in caught)
