"""Means over disorder and limits of long chains, against closed formulas and drawn data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pipeline
from tadm_core import InputError

LENGTHS = np.array([8, 12, 16, 24, 32])


def cube_of(values, errors, **coords):
    values = xr.DataArray(values, coords)
    return xr.Dataset({"answer": values, "answer_error": 0 * abs(values) + errors})


def test_the_mean_carries_scatter_and_bars_and_counts_the_finished_seeds():
    values = [[1, 2, 6, np.nan], [4, np.nan, np.nan, np.nan], [np.nan] * 4]
    mean = cube_of(values, 0.5, W=[1, 2, 3], seed=range(4)).tadm.disorder_average()
    assert mean.answer.dims == ("W",)
    assert_allclose(mean.answer, [3, 4, np.nan])
    assert_allclose(mean.answer_standard_error, [np.sqrt(7 / 3), np.nan, np.nan])
    student = 2.919986  # the 95% point for two degrees of freedom
    assert_allclose(
        mean.answer_error, [np.hypot(student * np.sqrt(7 / 3), 0.5), np.inf, np.nan], 1e-6
    )
    assert mean.seeds.values.tolist() == [3, 1, 0]


@pytest.mark.parametrize("seeds", [3, 20])
def test_the_bar_of_a_mean_holds_nine_times_in_ten(seeds):
    values = np.random.default_rng(seeds).normal(size=(2000, seeds))
    mean = cube_of(values, 0, W=range(2000), seed=range(seeds)).tadm.disorder_average()
    assert (abs(mean.answer) < mean.answer_error).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("form", "terms", "spelt"),
    [
        ("auto", 2 / LENGTHS, "a + b/L"),
        ("auto", 2 / LENGTHS - 5 / LENGTHS**2, "a + b/L + c/L²"),
        ("linear", 2 / LENGTHS, "a + b/L"),
        ("quadratic", 1 / LENGTHS**2, "a + b/L + c/L²"),
        ("inverse_square", 3 / LENGTHS**2, "a + b/L²"),
        ("root", LENGTHS**-0.5, "a + b/√L"),
        ("constant", 0 * LENGTHS, "a"),
        ([1.5, 3], LENGTHS**-1.5 + LENGTHS**-3.0, "a + b/L^1.5 + c/L³"),
    ],
)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9, 1 - 2j])
def test_each_form_finds_its_own_limit(form, terms, spelt, unit):
    cube = cube_of(unit * (0.3 + terms), 1e-9 * abs(unit), L=LENGTHS)
    limit = cube.tadm.extrapolate_length(form=form)
    assert abs(limit.answer - 0.3 * unit) < limit.answer_error < 1e-7 * abs(unit)
    assert (limit.fit_form, limit.fit_quality, limit.lengths) == (spelt, "good", 5)


def test_a_wrong_form_is_called_poor_and_its_bar_covers_the_limit():
    cube = cube_of(0.3 + 2 / LENGTHS - 5 / LENGTHS**2, 1e-9, L=LENGTHS)
    limit = cube.tadm.extrapolate_length(form="linear")
    assert limit.fit_quality == "poor"
    assert 1e-3 < abs(limit.answer - 0.3) < limit.answer_error


def test_the_bars_of_the_values_reach_the_limit():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(500, 5)) * 0.01 / 1.645
    flat, sloped = (
        cube_of(slope / LENGTHS + noise, 0.01, W=range(500), L=LENGTHS).tadm.extrapolate_length()
        for slope in (0, 1)
    )
    assert 0.88 < (abs(flat.answer) < flat.answer_error).mean() < 0.99
    # The noise could hide a curvature of the slope's order, which the bar has to allow for.
    assert flat.answer_error.median() < sloped.answer_error.median() < 0.03
    biased = cube_of(1 / LENGTHS + 0.009, 0.01, L=LENGTHS).tadm.extrapolate_length()
    assert biased.answer_error >= 0.01


@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_two_exact_values_and_a_rough_one_do_not_make_a_sharp_limit(slope):
    L = np.array([8, 10, 30])
    values = 0.3 + slope / L + 2 * (1 / L - 1 / 8) * (1 / L - 1 / 10)
    errors = xr.DataArray([1e-7, 1e-7, 0.03], {"L": L})
    limit = cube_of(values, errors, L=L).tadm.extrapolate_length()
    assert abs(limit.answer - 0.325) < 1.1 * limit.answer_error < 0.1


def test_answers_that_come_from_shorter_chains_do_not_narrow_the_limit():
    cube = cube_of(1 / LENGTHS, 0.003, L=LENGTHS)
    cube["answer_route"] = "L", ["long_time"] * 3 + ["short chains of up to 16 sites"] * 2
    whole, own = (each.tadm.extrapolate_length() for each in (cube, cube.isel(L=slice(3))))
    xr.testing.assert_identical(whole, own)
    assert (
        whole.answer_error > cube.drop_vars("answer_route").tadm.extrapolate_length().answer_error
    )
    assert cube.isel(L=slice(1, 5)).tadm.extrapolate_length().lengths == 4


def test_what_cannot_be_done_is_said():
    cube = cube_of([[1, 2, 3], [1, np.nan, 3]], 0.1, W=[1, 2], L=[4, 6, 8])
    assert "needs 3 lengths" in cube.tadm.extrapolate_length().fit_quality.sel(W=2).item()
    with pytest.raises(InputError, match="needs 4 lengths, and answer has 3"):
        cube.tadm.extrapolate_length(form="quadratic")
    for form in "cubic", [0], 2:
        with pytest.raises(InputError, match="Use auto, constant"):
            cube.tadm.extrapolate_length(form=form)
    with pytest.raises(InputError, match="no dimension seed"):
        cube.tadm.disorder_average()


@pytest.mark.slow
def test_the_ising_chain_reaches_its_closed_formula(tmp_path):
    campaign = {
        "model": {
            "terms": [{"ops": "Z Z", "coeff": -1}, {"ops": "X", "coeff": "-h"}],
            "parameters": {"h": [0.5, 1.0, 1.5, 3.0]},
        },
        "L": [12, 18, 26, 40],
        "states": ["plus"],
        "operators": [{"name": "X", "terms": [{"ops": "X", "coeff": "1 / L"}]}],
        "accuracy": 1e-3,
    }
    cube = pipeline.run(campaign, tmp_path, progress=False)
    limit = cube.tadm.extrapolate_length().squeeze()
    exact = np.where(limit.h <= 1, 0.5, 1 - 1 / (2 * limit.h**2))
    assert (abs(limit.answer - exact) < limit.answer_error).all()
    assert limit.answer_error.max() < 0.003
    assert (limit.fit_quality == "good").all()

    axes = cube.tadm.plot_limit(h=1.5)
    points, fit = axes.lines[0], next(line for line in axes.lines if line.get_linestyle() == ":")
    assert_allclose(points.get_xdata(), 1 / np.array([40, 26, 18, 12]))
    assert_allclose(fit.get_xydata()[0], [0, limit.answer.sel(h=1.5)])
    assert_allclose(fit.get_xydata()[-1], points.get_xydata()[-1], atol=1e-3)
    plt.close("all")
