import math

import numpy as np
import pytest

from tadm_core import InputError, estimate, ising, named_operator, named_state, time_average
from tadm_core.extrapolation import Ladder

D = np.array([8.0, 16, 32, 64])
EXCESS = np.array([0.3, 0.15, 0.08, 0.04])


def ladder(purity=0.0, L=51):
    power = 0.7 + 1.5 * 6 / L
    return Ladder(D, purity + EXCESS, EXCESS ** (-1 / power), L * math.log(2))


@pytest.mark.parametrize("purity", [0, 0.5])
def test_a_bias_that_is_linear_in_the_excess_is_removed(purity):
    found = ladder(purity).expectation(0.3 + 0.6 * EXCESS)
    assert found.value == pytest.approx(0.3)
    limit = ladder(purity).purity()
    end = limit.value - limit.error * (purity == 0)  # a bar that would pass 0 ends there
    assert end == pytest.approx(purity, abs=1e-12)


def test_estimates_follow_the_unit_and_the_offset_of_the_operator():
    values = np.array([0.5, 0.41, 0.37, 0.33])
    plain, changed = ladder().expectation(values), ladder().expectation(7 - 3 * values)
    assert (changed.value, changed.error) == pytest.approx((7 - 3 * plain.value, 3 * plain.error))


def test_scatter_and_drift_widen_the_bar():
    line = 0.3 + 0.6 * EXCESS
    smooth, noisy = (ladder().expectation(line + a * np.array([1, -1, 1, -1])) for a in (0, 0.01))
    drifting = ladder().expectation(np.linspace(line[0], line[-1], 4))
    assert min(noisy.error, drifting.error) > 2 * smooth.error


@pytest.mark.parametrize(
    ("rungs", "words"),
    [
        (Ladder(np.array([56, 60, 62, 64]), EXCESS, 1 / EXCESS, 30), "three values of D"),
        (Ladder(D, EXCESS * [1, 1, math.nan, math.nan], 1 / EXCESS, 30), "three values of D"),
        (Ladder(D, EXCESS, np.full(4, 5.0), 30), "q does not rise"),
        (Ladder(D, EXCESS, 1 / EXCESS, 30, method="mpo_T+"), "use a T- method"),
        (Ladder(D, EXCESS[::-1], 1 / EXCESS, 30), "norm ratio does not fall"),
    ],
)
def test_rungs_that_lead_nowhere_give_nan(rungs, words):
    found = rungs.expectation(EXCESS)
    assert math.isnan(found.value)
    assert math.isnan(found.error)
    assert words in found.reason


def test_one_exact_rung_is_enough():
    average, field = (
        time_average(ising(3), named_state("plus", 3), D=4),
        named_operator("S_field", 3),
    )
    found = estimate([average], field)
    assert found.value == average.expectation(field)
    assert found.error < 1e-8


def test_averages_of_different_cases_are_refused():
    averages = [time_average(ising(3), named_state(name, 3), D=4) for name in ("plus", "up")]
    for given in (averages, []):
        with pytest.raises(InputError, match="of one state"):
            estimate(given)
