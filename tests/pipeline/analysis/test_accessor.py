"""`cube.tadm`: what is drawn is what the cube holds, finished or not."""

import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import pipeline
import pipeline.tasks.run
from tadm_core import InputError
from tests.support.runs import ROOT, SMALL

pytestmark = [pytest.mark.xdist_group("accessor"), pytest.mark.filterwarnings("error")]

ODD = r"_$\nosuch$"
CAMPAIGN = {
    "model": {"name": "ising", "hx": [0.5, 1.0]},
    "L": [6, 7],
    "states": ["plus", {"name": ODD, "product": ["+z"]}],
    "operators": ["S_field", "energy"],
    "methods": ["mpo_T-", "double_mps_T-"],
    "D": [4, 8, 16],
    "average_operators": True,
    "measure": ["osee", "profile"],
    "reference": ["exact"],
    "solver": {"max_sweeps": 3},
}
POINT = {"hx": 1.0, "L": 6, "state": "plus", "operator": "S_field"}


@pytest.fixture(scope="module")
def out(client, tmp_path_factory):
    """One ladder has failed at its top, and hx = 0.5 is pending at L = 7."""
    real, folder = pipeline.tasks.run.time_average, tmp_path_factory.mktemp("accessor")

    def solve(hamiltonian, target, **options):
        if (hamiltonian.length, options["D"], options["method"]) == (7, 16, "double_mps_T-"):
            raise ArithmeticError("no luck")
        return real(hamiltonian, target, **options)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setattr(pipeline.tasks.run, "time_average", solve)
        pipeline.run(CAMPAIGN, out=folder, client=client, progress=False, only=["L=6", "hx=1"])
    return folder


@pytest.fixture(scope="module")
def cube(out):
    return pipeline.open_results(out)


@pytest.fixture(autouse=True)
def every_figure_can_be_drawn():
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
    finally:
        plt.close("all")


def lines(axes):
    return [line for line in axes.lines if line.get_linestyle() != "None"]


def legend(axes):
    return [text.get_text() for text in (axes.get_legend() or axes.figure.legends[0]).get_texts()]


def bars(axes):
    """The (lower, upper) ends of all error bars."""
    segments = [s for c in axes.containers for s in c.lines[2][0].get_segments() if len(s)]
    return np.array([segment[:, 1] for segment in segments])


@pytest.mark.parametrize("imports", ["pipeline, xarray", "xarray, pipeline"])
@pytest.mark.slow
def test_the_accessor_is_there_whichever_is_imported_first(out, imports):
    script = f"import sys, {imports}; print(len(xarray.open_zarr(sys.argv[1]).tadm.failed()))"
    command = [sys.executable, "-W", "error", "-c", script, out / "results.zarr"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, done.stderr) == ("2\n", "")


def test_sel_takes_method_as_a_dimension(cube):
    where = {"method": "double_mps_T-", "D": [16, 4], "hx": 0.5}
    xr.testing.assert_identical(cube.tadm.sel(**where | {"hx": 0.7 - 0.2}), cube.sel(where))


def test_convergence_shows_the_rungs_the_estimates_and_the_reference(cube):
    axes, point = cube.tadm.plot_convergence(**POINT), cube.sel(POINT)
    assert isinstance(axes, Axes)
    *rungs, exact = lines(axes)
    assert_allclose(rungs[0].get_xdata(), [4, 8, 16])
    expected = [*point.expectation.values, point.expectation_heisenberg.values[0]]
    assert_allclose([line.get_ydata() for line in rungs], expected)
    assert_allclose(exact.get_ydata(), point.exact_expectation.item())
    ends = [point.estimate - point.estimate_error, point.estimate + point.estimate_error]
    assert_allclose(bars(axes), np.transpose(ends))
    assert legend(axes)[:3] == ["mpo_T-", "double_mps_T-", "mpo_T-, operator averaged"]
    assert legend(axes)[3:] == ["exact", "answer"]
    (band,) = axes.patches
    assert_allclose(band.get_y() + band.get_height() / 2, point.answer)
    assert (
        len({line.get_marker() for line in rungs}) == len({r.get_linestyle() for r in rungs}) == 3
    )


def test_scaling_shows_the_answers_unless_a_method_is_named(cube):
    where = {"hx": 1, "state": "plus", "operator": "S_field"}
    axes, point = cube.tadm.plot_scaling(**where), cube.sel(where)
    assert_allclose(lines(axes)[0].get_ydata(), point.answer)
    assert_allclose(np.ptp(bars(axes), axis=1), 2 * point.answer_error, rtol=1e-6)


def test_panels_without_results_are_left_out_and_failed_rungs_leave_a_gap(cube):
    panels = cube.tadm.plot_convergence("q", state="plus")
    titles = [axes.get_title() for axes in panels]
    assert titles == ["hx = 0.5, L = 6", "hx = 1, L = 6", "hx = 1, L = 7"]
    assert np.isnan(lines(panels[2])[1].get_ydata()).tolist() == [False, False, True]
    assert panels[0].get_yscale() == "log"


def test_given_axes_take_every_line(cube):
    _, axes = plt.subplots()
    assert cube.tadm.plot_convergence("norm_ratio", ax=axes, hx=1, L=6) is axes
    assert len(lines(axes)) == 4 + 2
    assert "plus, double_mps_T-" in legend(axes)


def test_a_stationary_target_is_marked_as_infinite(cube):
    axes = cube.tadm.plot_convergence("operator_q", hx=1, L=6, operator="energy")
    assert [line.get_marker() for line in axes.lines] == ["o", "$∞$"]


def test_scaling_uses_estimates_and_marks_what_has_none(cube):
    where = {"hx": 1, "state": "plus", "operator": "S_field", "method": "double_mps_T-"}
    axes, point = cube.tadm.plot_scaling(**where), cube.sel(where)
    values, exact = lines(axes)
    assert_allclose(values.get_ydata(), [point.estimate[0], point.expectation.sel(L=7, D=8)])
    assert_allclose(exact.get_ydata(), point.exact_expectation)
    (hollow,) = (line for line in axes.lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xdata().tolist() == [7]
    at_one_D = cube.tadm.plot_scaling(**where, D=4)
    assert_allclose(lines(at_one_D)[0].get_ydata(), point.expectation.sel(D=4))


def test_a_scan_finds_its_parameter(cube):
    where = {"L": 6, "operator": "S_field", "method": "mpo_T-"}
    axes = cube.tadm.plot_scan(None, "operator_q", **where)
    assert axes.get_xlabel() == "hx"
    assert_allclose(lines(axes)[0].get_ydata(), cube.operator_q.sel(where).sel(D=16))


def test_osee_gets_darker_with_D(cube):
    where = {"hx": 1, "L": 6, "state": "plus", "method": "mpo_T-"}
    drawn = lines(cube.tadm.plot_osee(hx=1, L=6, state="plus"))
    assert_allclose([line.get_ydata() for line in drawn], cube.osee.sel(where))
    brightness = [np.dot(to_rgb(line.get_color()), [0.3, 0.6, 0.1]) for line in drawn]
    assert np.diff(brightness).max() < -0.1


def test_the_profile_is_that_of_the_highest_finished_rung(cube):
    mpo, double = lines(cube.tadm.plot_profile(hx=1, L=7, state="plus", component="x"))
    profile = cube.profile.sel(hx=1, L=7, state="plus", component="x")
    assert_allclose(mpo.get_ydata(), profile.sel({"method": "mpo_T-", "D": 16}))
    assert_allclose(double.get_ydata(), profile.sel({"method": "double_mps_T-", "D": 8}))


def test_the_history_is_the_solvers(cube, out):
    where = {"hx": 1.0, "L": 6, "state": "plus", "method": "mpo_T-"}
    points = np.concatenate([line.get_xydata() for line in lines(cube.tadm.plot_history(**where))])
    history = pipeline.load_average(out, **where, D=16).history
    assert_allclose(
        points[np.isfinite(points[:, 1])], [(n, s.objective) for n, s in enumerate(history, 1)]
    )


PLOTS = ["convergence", "scaling", "scan", "osee", "profile", "history"]


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_copes_with_lazy_selected_and_empty_cubes(cube, out, plot):
    def draw(source, **where):
        return np.ravel(getattr(source.tadm, f"plot_{plot}")(**where))

    assert all(map(lines, draw(xr.open_zarr(out / "results.zarr"), state=ODD, L=7)))
    one = cube.sel({"state": "plus", "operator": "S_field", "method": "mpo_T-", "L": 6, "D": 8})
    assert all(map(lines, draw(one)))
    assert all(map(lines, draw(one.drop_vars(["method", "state"]))))
    nothing = cube.map(lambda data: data * np.nan if data.dtype.kind == "f" else data)
    (axes,) = draw(nothing)
    assert axes.texts[0].get_text() == "nothing is finished yet"


def test_seeds_are_averaged_with_their_standard_error(run):
    model = {"name": "xxz", "W": [1, 3], "seed": [0, 1, 2]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cube = run(SMALL | {"model": model, "L": 4, "D": 4, "states": "neel", "tau": [1, "inf"]})
    values = cube.norm_ratio.sel(tau=1).squeeze().transpose("W", "seed").values
    axes = cube.tadm.plot_scan("W", "norm_ratio", tau=1)
    assert_allclose(lines(axes)[0].get_ydata(), values.mean(axis=1))
    assert_allclose(np.diff(bars(axes)).ravel() / 2, values.std(axis=1, ddof=1) / 3**0.5)
    assert len(lines(cube.tadm.plot_scan("W", "norm_ratio", tau=1, hue="seed"))) == 3
    by_time = cube.tadm.plot_scan("tau", "norm_ratio", W=3)
    assert [label.get_text() for label in by_time.get_xticklabels()] == ["1", "∞"]


def test_the_table_has_a_row_for_each_point_and_operator(cube):
    table = cube.tadm.table()
    assert list(table.columns[:7]) == ["hx", "L", "state", "operator", "method", "D", "status"]
    assert len(table) == cube.expectation.size
    where = POINT | {"method": "mpo_T-", "D": 8}
    row = table.set_index(list(where)).loc[tuple(where.values())]
    for name in ("q", "expectation", "estimate", "exact_expectation", "operator_norm_ratio"):
        assert row[name] == cube[name].sel({dim: where[dim] for dim in cube[name].dims})
    assert len(cube.tadm.table("osee")) == cube.osee.count()
    assert len(cube.sel(where).tadm.table()) == 1


def test_failures_come_with_coordinates_and_causes(cube):
    failed = cube.sel(state="plus").tadm.failed()
    (first,) = failed.to_dict("records")
    where = {"hx": 1, "L": 7, "state": "plus", "method": "double_mps_T-", "D": 16}
    assert first == {"what": "average", **where, "cause": "ArithmeticError: no luck"}
    assert cube.sel(L=6).tadm.failed().empty


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tadm: tadm.plot_convergence(L=9), "no L = 9. Choose from 6, 7"),
        (lambda tadm: tadm.sel(length=9), "no dimension 'length'"),
        (lambda tadm: tadm.plot_osee(hue="d"), "no dimension 'd'"),
        (lambda tadm: tadm.plot_convergence("fidelity"), "`measure`"),
        (lambda tadm: tadm.plot_convergence("osee"), "Use plot_osee"),
        (lambda tadm: tadm.plot_convergence("exact_expectation"), "no dimension 'D'"),
        (lambda tadm: tadm.plot_osee("q"), "no OSEE"),
        (lambda tadm: tadm.plot_history("q"), "no history"),
        (lambda tadm: tadm.plot_scan(hx=1), "nothing is scanned"),
        (lambda tadm: tadm.plot_scan("state"), "no numbers to scan"),
        (lambda tadm: tadm.plot_convergence(hue=None), "more than 24 panels"),
    ],
)
def test_bad_calls_name_the_mend_and_draw_nothing(cube, call, message):
    with pytest.raises(InputError, match=message):
        call(cube.tadm)
    assert plt.get_fignums() == []


def keys(axes):
    legend = axes.get_legend() or axes.figure.legends[0]
    return {t.get_text(): h for t, h in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def test_each_panel_names_its_operator(cube):
    panels = cube.tadm.plot_scaling(hx=1.0, state="plus")
    assert [axes.get_ylabel() for axes in panels] == [
        "time average of S_field",
        "time average of energy",
    ]


@pytest.mark.parametrize(
    ("label", "shown"),
    [
        (r"$\langle \sigma^x_j \sigma^x_{j+1} \rangle / \sum_k \alpha_k \beta_k$", None),
        (r"$\nosuch$", r"\$\nosuch\$"),
        ("$5 and $6 or $7", r"\$5 and \$6 or \$7"),
    ],
)
def test_tex_is_drawn_or_else_left_as_text(cube, label, shown):
    renamed = cube.assign_coords(operator=[label, "energy"])
    axes = renamed.tadm.plot_convergence(**POINT | {"operator": label})
    axes.figure.draw_without_rendering()
    assert axes.get_ylabel().replace("\n", " ") == f"time average of {shown or label}"


def test_matplotlibs_keywords_reach_lines_axes_and_legend(cube):
    style = {"c": "red", "lw": 3, "label": "mine", "ylim": (1, 9), "figsize": (4, 3), "title": "T"}
    axes = cube.tadm.plot_convergence("q", hx=1.0, L=6, state="plus", method="mpo_T-", **style)
    for line in axes.lines[0], keys(axes)["mine"]:
        assert (line.get_color(), line.get_linewidth()) == ("red", 3)
    assert (axes.get_ylim(), axes.get_title(), axes.figure.get_figwidth()) == ((1, 9), "T", 4)
    axes = plt.subplots()[1]
    for name, L in ("short", 6), ("long", 7):
        cube.tadm.plot_convergence(
            "q", hx=1.0, L=L, state="plus", method="mpo_T-", ax=axes, label=name
        )
    assert list(keys(axes)) == ["short", "long"]
    with pytest.raises(InputError, match="no dimension 'colour'"):
        cube.tadm.plot_convergence(colour="red")


def test_the_legend_has_the_colours_of_the_references(cube):
    axes = cube.tadm.plot_convergence(**POINT | {"L": [6, 7]}, hue=["L", "method"])
    for L in 6, 7:
        exact = cube.exact_expectation.sel(POINT | {"L": L}).item()
        (line,) = (each for each in axes.lines if list(each.get_ydata()) == [exact, exact])
        assert line.get_color() == keys(axes)[f"exact, L = {L}"].get_color() != "black"


def test_bars_are_set_apart_and_stay_within_the_possible(cube):
    wide = cube.assign(answer_error=cube.answer_error + 50)
    axes = wide.tadm.plot_scaling(hx=1.0, operator="S_field", hue="state")
    first, second = (np.array(each.lines[2][0].get_segments()) for each in axes.containers)
    assert (second[:, 0, 0] - first[:, 0, 0] > 0.005).all()
    assert_allclose(axes.lines[0].get_xdata(), [6, 7])
    size = cube.outright_size.sel(operator="S_field").max().item()
    assert_allclose(axes.get_ylim(), [-size, size])
    assert abs(first[..., 1]).max() <= size + 1e-12
