"""Whole campaigns on particles, with complex values, correlations and scanned sites."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import pipeline
import tadm_core as tadm
from pipeline.campaign import load_campaign
from pipeline.display.sectors import sector_lines
from pipeline.report.page import write_report
from tadm_core import Operator, Term, answer, named_state
from tadm_core.reference.exact import diagonalise
from tests.core.dense import averaged, density

pytestmark = pytest.mark.slow

HUBBARD = {
    "model": {"name": "hubbard", "terms": [{"ops": "Cdagup I Cup", "coeff": "0.4i", "hc": True}]},
    "L": [2, 3],
    "states": [{"name": "mine", "product": ["updn", "empty", "up"]}],
    "operators": [
        {"name": "hop", "terms": [{"ops": "Cdagup Cup", "sites": [0, "L - 1"]}]},
        {"name": "pairs", "terms": [{"ops": "Nupdn", "coeff": "1 / L"}]},
    ],
    "methods": ["mpo_T-"],
    "D": [16],
    "average_operators": True,
    "measure": ["correlations", "profile", "osee", "fidelity"],
    "reference": ["exact", "lanczos", "thermal"],
}


@pytest.mark.filterwarnings("ignore:.*no placement")
def test_a_complex_observable_and_correlations_from_the_run_to_the_report(run, tmp_path):
    cube = run(HUBBARD)
    assert cube.operator.to_numpy().tolist() == ["hop", "pairs"]
    assert cube.tadm.failed().empty
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "out" / "results.zarr").load(), cube)
    H = pipeline.campaign.load_campaign(HUBBARD).hamiltonian(3)
    rho = averaged(
        H.to_dense(), density(tadm.product_state(["updn", "empty", "up"], 3, site=H.site))
    )

    def truth(ops, *sites):
        return np.trace(rho @ Operator.from_terms([Term(ops, 1, sites)], 3, site=H.site).to_dense())

    point = cube.sel(L=3).squeeze(["state", "method", "D"])
    hop = point.sel(operator="hop")
    assert abs(truth("Cdagup Cup", 0, 2).imag) > 0.01
    names = ["answer", "expectation", "expectation_heisenberg", "expectation_both"]
    for name in [*names, "exact_expectation", "lanczos_expectation"]:
        assert hop[name].item() == pytest.approx(truth("Cdagup Cup", 0, 2), abs=1e-6), name
    assert (hop.answer_check.item(), hop.answer_error.dtype) == ("exact", float)
    second = pipeline.load_average(tmp_path / "out", L=3, operator="Im hop")
    assert hop.operator_norm_ratio_imag == second.norm_ratio

    table = np.array([[truth("N N", i, j).real for j in range(3)] for i in range(3)])
    means = np.array([truth("N", i).real for i in range(3)])
    point = point.sel(component="n")
    assert np.allclose(point.correlation, table, atol=1e-6)
    assert np.allclose(point.connected_correlation, table - np.outer(means, means), atol=1e-6)
    waves = np.exp(1j * np.outer(point.wavenumber, range(3)))
    assert np.allclose(
        point.structure_factor, np.einsum("ki,ij,kj->k", waves, table, waves.conj()) / 3
    )
    assert abs(cube.connected_structure_factor.sel(component="n", wavenumber=0)).max() < 1e-6
    (line,) = cube.tadm.plot_correlation("correlation", L=3).lines
    assert np.allclose(line.get_ydata(), [np.diag(table, r).mean() for r in range(3)], atol=1e-6)
    assert len(cube.tadm.plot_scaling(operator="hop")) == 2
    drawn = cube.sel(operator="hop").tadm.plot_scaling(operator="Im hop").lines[0].get_ydata()
    assert drawn[-1] == hop.answer.item().imag
    plt.close("all")

    page = write_report(cube.drop_vars(["history", "operator_history"]), tmp_path, "x", "")
    assert all(words in page.read_text() for words in ("Im hop", "Structure factor", "distance"))


@pytest.mark.parametrize("goal", [{"methods": "mpo_T-", "D": 4}, {"budget": "2 s"}])
def test_a_scanned_site_outside_the_chain_is_not_applicable(run, goal):
    cube = run(
        goal
        | {
            "model": {"name": "xxz", "delta": 0.5, "parameters": {"r": [1, 5]}},
            "L": [4, 6],
            "states": [
                "neel",
                {"name": "kicked", "product": "+x", "apply": {"ops": "Z", "sites": "r"}},
            ],
            "operators": [
                {"name": "far", "terms": [{"ops": "Z Z", "sites": [0, "r"]}]},
                {"name": "edge", "terms": [{"ops": "Z Z", "sites": [0, 1]}]},
            ],
        }
    )
    outside = cube.sel(r=5, L=4)
    assert (outside.expectation_status.sel(operator="far") == "not_applicable").all()
    assert (outside.status.sel(state="kicked") == "not_applicable").all()
    assert cube.answer.isnull().sum() == 3
    for r, L, name, sites in [(5, 6, "far", [0, 5]), (5, 4, "edge", [0, 1])]:
        operator = Operator.from_terms([Term("Z Z", sites=sites)], L)
        truth = diagonalise(tadm.xxz(L, delta=0.5)).expectation(
            tadm.named_state("neel", L), operator
        )
        assert cube.answer.sel(r=r, L=L, state="neel", operator=name) == pytest.approx(truth)


def test_the_plan_shows_what_it_understood(lab):
    terms = [
        {"ops": "Cdag C", "coeff": -1, "hc": True},
        {"ops": "N N", "coeff": "V", "every": 2, "first": 1},
        {"ops": "C C", "coeff": "g", "hc": True, "sites": [0, 1]},
    ]
    parameters = {"V": "1-3", "g": "linspace(0, 1, 11)"}
    model = {"site": "fermion", "boundary": "periodic", "terms": terms, "parameters": parameters}
    lab.campaign({"model": model, "L": 8, "states": "neel", "methods": "mpo_T-", "D": 4})
    done = lab.tadm("plan", "campaign.yaml")
    assert "line 1: '1-3' is read as the one number -2" in done.stderr
    for words in (
        "Model: fermion, periodic. At L = 8, g = 1:",
        "- 1 sum Cdag[j] C[j+1] + h.c.   for j = 0, 1, ..., 7",
        "- 2 sum N[j] N[j+1]   for j = 1, 3, ..., 7",
        "- 1 Cdag[0] Cdag[1] + h.c.",
        "Conserved: the energy, the parity of N.\nAt L = 8, g = 0: the energy, the total N.",
        "0, 0.1, 0.2 ... 1 (11 values)",
    ):
        assert words in done.stdout


def test_the_plan_names_the_sector_and_the_limits_count_it(run):
    campaign = {
        "model": {"name": "pxp", "boundary": "periodic"},
        "L": [20, 32, 42],
        "states": ["neel"],
        "operators": [{"name": "Z", "terms": [{"ops": "Z", "coeff": "1 / L"}]}],
        "budget": "1 s",
    }
    lines = " ".join(" ".join(sector_lines(load_campaign(campaign))).split())
    assert "neel: a parity or a constraint, translation by 2, reflection about a site" in lines
    assert "L = 32: 154,378 states L = 42: about 1.4e+07 states" in lines
    listed = {"L": [20, 22], "tau": [3, math.inf], "reference": ["exact", "long_time"]}
    cube = run(campaign | listed | {"exact_up_to": 20}).squeeze()
    assert cube.exact_status.values.tolist() == [["done"] * 2, ["not_applicable"] * 2]
    ring = cube.sel(L=20)
    assert (abs(ring.long_time_expectation - ring.exact_expectation) <= ring.long_time_error).all()
    assert ring.long_time_error.sel(tau=3) < 2e-5
    assert ring.exact_variance.sel(tau=math.inf) > 0


def test_a_campaign_keeps_the_linked_clusters_and_answers_as_python_does(run):
    operators = [{"name": "Z", "terms": [{"ops": "Z", "coeff": "(-1)^site / L"}]}]
    model = {"name": "xxz", "W": 8, "seed": 4}
    campaign = {"model": model, "L": 20, "states": ["neel"], "operators": operators}
    cube, loaded = (
        run(campaign | {"accuracy": 0.01}).squeeze(),
        load_campaign(campaign | {"accuracy": 0.01}),
    )
    given = loaded.hamiltonian(20), named_state("neel", 20), [loaded.operator("Z", 20)]
    (found,) = answer(*given, accuracy=0.01)
    assert (cube.answer.item(), cube.answer_route.item()) == (found.value, found.route)
    assert cube.clusters_value == cube.route_value.sel(route="clusters") == found.value
    assert cube.clusters_sites == 10
