"""The cube's form, and its values against answers that do not come from this package."""

import json
import shutil
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline.campaign.physics import recipes
from pipeline.campaign.reading.schema_model import clashes_with_cube
from tadm_core.errors import InputError
from tests.support.runs import ROOT, SMALL

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])

EVERYTHING = {
    "model": {"name": "ising"},
    "L": [2, 3],
    "states": ["plus", "outer_flip"],
    "operators": [{"name": "Z0", "terms": [{"ops": "Z", "sites": [0]}]}, "energy"],
    "methods": ["mpo_T-", "double_mps_T-"],
    "D": 64,
    "average_operators": True,
    "measure": ["osee", "profile", "variance", "fidelity"],
    "reference": ["exact", "lanczos", "krylov", "sampling", "evolution", "thermal"],
}


def on(site, matrix, L):
    return reduce(np.kron, [matrix if i == site else np.eye(2) for i in range(L)])


def ising(L, hx=0.5**0.5):
    bonds = sum(on(i, Z, L) @ on(i + 1, Z, L) for i in range(L - 1))
    return -bonds - sum(on(i, hx * X + 0.5**0.5 * Z, L) for i in range(L))


def averaged(hamiltonian, matrix, tau=np.inf):
    energies, vectors = np.linalg.eigh(hamiltonian)
    gaps = energies[:, None] - energies
    weights = abs(gaps) < 1e-9 if np.isinf(tau) else 1 / (1 + (tau * gaps) ** 2)
    return vectors @ (weights * (vectors.conj().T @ matrix @ vectors)) @ vectors.conj().T


def plus(L):
    return np.full((2**L, 2**L), 2.0**-L)


def osee(matrix, cut, L):
    left, right = 2 ** (cut + 1), 2 ** (L - cut - 1)
    split = matrix.reshape(left, right, left, right).transpose(0, 2, 1, 3).reshape(left**2, -1)
    weights = np.linalg.svd(split, compute_uv=False) ** 2 / np.linalg.norm(matrix) ** 2
    return -sum(w * np.log(w) for w in weights if w > 1e-20)


@pytest.fixture(scope="module")
def out(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    pipeline.run(EVERYTHING, out=folder, client=client, progress=False)
    return folder


@pytest.fixture(scope="module")
def cube(out):
    return xr.open_zarr(out / "results.zarr").load()


pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cube")]


def test_plain_xarray_opens_it_without_a_warning_or_this_package(out):
    script = (
        "import sys, xarray; cube = xarray.open_zarr(sys.argv[1]).load();"
        "assert 'pipeline' not in sys.modules; print(cube.status.sel(state='plus').values.flat[0])"
    )
    command = [sys.executable, "-W", "error", "-c", script, out / "results.zarr"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("done\n", "")


def test_the_variables_have_the_promised_dimensions_and_labels(cube, out):
    point, pair = ("L", "state", "method", "D"), ("L", "state", "operator", "method", "D")
    promised = {
        point: "status q norm_ratio converged sweeps seconds fidelity doubled_q ket_bra_entropy "
        "resolved_time",
        pair: "expectation expectation_heisenberg expectation_both variance",
        ("L", "operator", "method", "D"): "operator_status operator_q operator_norm_ratio",
        (*point, "bond"): "osee",
        (*point, "component", "site"): "profile profile_variance",
        ("L", "state", "operator"): "exact_expectation exact_variance lanczos_expectation "
        "answer answer_error answer_route answer_check answer_time",
        ("L", "state", "operator", "route"): "route_value route_error route_weight",
        ("L", "state"): "exact_norm_ratio ground_state_energy evolution_time thermal_beta",
        ("L", "state", "operator", "method"): "estimate estimate_error",
        ("L", "operator"): "exact_operator_norm_ratio",
    }
    for dims, names in promised.items():
        assert {cube[name].dims for name in names.split()} == {dims}
    for variable in cube.variables.values():
        assert variable.attrs["long_name"]
        assert "\n" not in variable.attrs["definition"]
    assert cube.osee.attrs["logarithm"] == cube.ket_bra_entropy.attrs["logarithm"] == "natural"
    assert json.loads(cube.attrs["campaign"])["model"]["parameters"]["J"] == 1
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__
    # Only a variable, and the dimension of the routes, can yield its name to a scanned parameter.
    yielding = ("answer", "resolved_time", "scales_", "outright_", "short_", "long_time_", "route_")
    names = [name for name in cube.data_vars if not name.startswith(yielding)]
    names += [dim for dim in cube.dims if dim != "route"]
    assert [name for name in names if not clashes_with_cube(name)] == []
    xr.testing.assert_equal(pipeline.open_results(out), cube)


def test_what_does_not_apply_is_nan_and_says_so(cube):
    double, mpo = cube.sel({"method": "double_mps_T-"}), cube.sel({"method": "mpo_T-"})
    for part, status, name in [
        (double, "operator_status", "operator_q"),
        (double, "osee_status", "osee"),
        (double, "expectation_both_status", "expectation_both"),
        (mpo, "ket_bra_status", "ket_bra_entropy"),
        (cube.sel(state="plus"), "ground_state_status", "ground_state_energy"),
    ]:
        assert (part[status] == "not_applicable").all()
        assert part[name].isnull().all()
    assert mpo.osee.sel(L=2, bond=1).isnull().all()
    assert mpo.profile.sel(L=2, site=2).isnull().all()
    assert np.isinf(mpo.operator_q.sel(operator="energy")).all()


@pytest.mark.parametrize("state", ["plus", "outer_flip"])
def test_every_value_agrees_with_dense_matrices(cube, state):
    L, hamiltonian, z = 3, ising(3), on(0, Z, 3)
    energies, vectors = np.linalg.eigh(hamiltonian)
    flipped = on(0, X, L) @ on(L - 1, X, L) @ vectors[:, 0]
    start = plus(L) if state == "plus" else np.outer(flipped, flipped)
    average = averaged(hamiltonian, start)

    def variance(operator):
        amplitudes = abs((vectors.T @ start @ vectors) * (vectors.T @ operator @ vectors)) ** 2
        return amplitudes.sum() - np.trace(amplitudes)

    local = [[on(site, pauli, L) for site in range(L)] for pauli in (X, Y, Z)]
    mean = np.trace(average @ z)
    found = cube.sel(L=L, state=state, operator="Z0").squeeze("D")
    mpo = found.sel({"method": "mpo_T-"})
    expected = [
        (found.expectation, mean),
        (found.norm_ratio, np.trace(average @ average)),
        (found.variance, variance(z)),
        (found.fidelity, 1),
        (found.profile, [[np.trace(average @ each).real for each in row] for row in local]),
        (found.profile_variance, [[variance(each) for each in row] for row in local]),
        (mpo.expectation_heisenberg, mean),
        (mpo.expectation_both, mean),
        (mpo.osee, [osee(average, cut, L) for cut in range(L - 1)]),
        (mpo.operator_osee, [osee(averaged(hamiltonian, z), cut, L) for cut in range(L - 1)]),
        (found.ket_bra_negativity.sel({"method": "double_mps_T-"}), 0),
        (found.exact_expectation, mean),
        (found.exact_variance, variance(z)),
        (found.exact_operator_norm_ratio, np.linalg.norm(averaged(hamiltonian, z)) ** 2 / 2**L),
        (found.lanczos_expectation, mean),
        (found.krylov_expectation, mean),
    ]
    for variable, value in expected:
        assert abs(variable.values - value).max() < 1e-5, variable.name
    assert abs(found.sampling_expectation - mean) < 5 * found.sampling_expectation_error < 0.05
    assert abs(found.sampling_variance - variance(z)) < 5 * found.sampling_variance_error < 0.05
    if state == "outer_flip":
        assert found.ground_state_energy == pytest.approx(energies[0], abs=1e-10)


def test_exact_agrees_with_the_published_figures_and_knows_its_limit(run):
    states = ["plus", "up", "central_flip", "outer_flip"]
    cube = run(SMALL | {"L": [7, 20], "states": states, "D": 4, "reference": ["exact"]}, only="L=7")
    figures = json.loads((ROOT / "tests/data/ising_exact.json").read_text())["sizes"]["7"]["states"]
    for state in states:
        found = cube.sel(L=7, state=state, operator="S_field")
        assert abs(found.exact_expectation - figures[state]["mean"]["S_field"]) < 1e-8
        assert abs(found.exact_variance - figures[state]["variance"]["S_field"]) < 1e-8
        assert abs(found.exact_norm_ratio - figures[state]["purity"]) < 1e-8
    assert (cube.exact_status.sel(L=20) == "not_applicable").all()


def test_model_parameters_and_tau_are_dimensions(run):
    scan = {"model": {"name": "ising", "hx": [1.5, 0.5]}, "tau": ["inf", 1], "L": 3, "D": 16}
    methods = {"methods": ["mpo_T-", "mpo_T+"], "states": ["plus"], "reference": ["exact"]}
    cube = run(SMALL | scan | methods | {"operators": EVERYTHING["operators"][:1], "solver": {}})
    assert (cube.hx.values.tolist(), cube.tau.values.tolist()) == ([0.5, 1.5], [1, np.inf])
    for hx in cube.hx.values:
        for tau in cube.tau.values:
            mean = np.trace(averaged(ising(3, hx), plus(3), tau) @ on(0, Z, 3))
            found = cube.sel({"method": "mpo_T-"}).sel(hx=hx, tau=tau)
            assert found.expectation.item() == pytest.approx(mean, abs=1e-6)
            assert found.exact_expectation.item() == pytest.approx(mean, abs=1e-10)
    assert (cube.status.sel({"method": "mpo_T+"}).sel(tau=1) == "not_applicable").all()
    assert (cube.exact_variance_status.sel(tau=1) == "not_applicable").all()


def test_a_parameter_of_the_operator_alone_shares_the_solve(run, solved):
    model = {"parameters": {"a": [1, 2]}, "terms": [{"ops": "Z Z"}, {"ops": "X"}]}
    operators = [{"name": "aZ", "terms": [{"ops": "X", "coeff": "a"}]}]
    cube = run(SMALL | {"model": model, "operators": operators, "reference": ["exact", "lanczos"]})
    assert len(solved) == 4
    for name in ("expectation", "exact_expectation", "lanczos_expectation"):
        assert abs(cube[name].sel(a=1, state="plus")).min() > 0.1
        np.testing.assert_allclose(cube[name].sel(a=2), 2 * cube[name].sel(a=1), atol=1e-12)


def test_a_ground_state_is_computed_once_and_its_degeneracy_is_told(run, monkeypatch):
    calls, real = [], recipes.ground_state
    monkeypatch.setattr(
        recipes, "ground_state", lambda H, **more: calls.append(H) or real(H, **more)
    )
    states = ["central_flip", "outer_flip", {"name": "ground", "ground_state": {}}]
    campaign = SMALL | {"model": {"name": "ising", "hx": 0, "hz": 0}, "operators": ["energy"]}
    for _ in range(2):
        with pytest.warns(UserWarning, match="degenerate"):
            cube = run(campaign | {"states": states})
    assert len(calls) == 1
    assert (cube.ground_state_degenerate == 1).all()
    assert "degenerate" in cube.attrs["warnings"]


def test_a_gibbs_state_is_for_the_mpo_methods(run):
    warm = {"name": "warm", "gibbs": {"hx": 2}, "beta": 0.3}
    methods = ["mpo_T-", "double_mps_T-"]
    cube = run(SMALL | {"L": 3, "states": [warm], "operators": ["energy"], "methods": methods})
    energies, vectors = np.linalg.eigh(ising(3, hx=2))
    weights = np.exp(-0.3 * energies) / np.exp(-0.3 * energies).sum()
    energy = np.trace((vectors * weights) @ vectors.T @ ising(3))
    np.testing.assert_allclose(cube.expectation.sel({"method": "mpo_T-"}), energy, atol=1e-6)
    assert (cube.status.sel({"method": "double_mps_T-"}) == "not_applicable").all()
    assert cube.gibbs_error < 1e-5


@pytest.mark.parametrize("without", ["states", "operators"])
def test_states_or_operators_may_be_left_out(run, tmp_path, without):
    campaign = SMALL | {"average_operators": without == "states", "measure": ["osee"]}
    del campaign[without]
    cube = run(campaign)
    assert cube.sizes[without.removesuffix("s")] == 0
    assert (cube["operator_q" if without == "states" else "q"] > 1).sum() >= 2
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out" / "results.zarr").load(), cube)


def test_labels_stay_text(run, tmp_path):
    names = ["<b>=1+1", "../é, $(x)", "[red]"]
    states = [
        {"name": name, "product": [way]}
        for name, way in zip(names, ["+x", "+y", "+z"], strict=True)
    ]
    cube = run(SMALL | {"states": states, "D": 4}, only=[f"state={name}" for name in names[:2]])
    assert xr.open_zarr(tmp_path / "out" / "results.zarr").state.values.tolist() == names
    assert cube.status.values.ravel().tolist() == ["done", "done", "pending"]


def test_load_average_gives_the_stored_average(out, cube):
    average = pipeline.load_average(out, L=3, state="plus", method="mpo_T-")
    assert average.q == cube.q.sel({"method": "mpo_T-"}).sel(L=3, state="plus")
    np.testing.assert_allclose(average.to_dense(), averaged(ising(3), plus(3)), atol=1e-6)
    operator = pipeline.load_average(out, L=3, operator="Z0", method="mpo_T-", D=64)
    np.testing.assert_allclose(operator.to_dense(), averaged(ising(3), on(0, Z, 3)), atol=1e-6)
    twice = pipeline.load_average(out, L=2, state="outer_flip", method="mpo_T-", doubled=True)
    assert twice.hamiltonian.length == 4
    for where, message in [
        ({"state": "plus", "method": "mpo_T-"}, "give L="),
        ({"L": 4, "state": "plus", "method": "mpo_T-"}, "no L = 4"),
        ({"L": 3, "operator": "Z0", "method": "double_mps_T-"}, "pure states only"),
    ]:
        with pytest.raises(InputError, match=message):
            pipeline.load_average(out, **where)


def test_a_cube_opens_without_its_records(out, cube, tmp_path):
    shutil.copytree(out / "results.zarr", tmp_path / "results.zarr")
    assert pipeline.open_results(tmp_path).identical(cube)
