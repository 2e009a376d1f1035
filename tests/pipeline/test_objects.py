"""Models, states and operators that come from Python or from saved files."""

import re
import shutil

import numpy as np
import pytest
import quimb.tensor
import tenpy
import xarray as xr
from tenpy.models.hubbard import FermiHubbardChain

import pipeline
import tadm_core as tadm
from pipeline.campaign import CampaignError, load_campaign
from tadm_core import Operator, Term
from tadm_core.interop import to_quimb
from tadm_core.reference.exact import diagonalise
from tests.support.runs import values

pytestmark = pytest.mark.slow

LADDER = {"methods": "mpo_T-", "D": 4, "solver": {"max_sweeps": 2}}


def edge(L):
    return Operator.from_terms([Term("Z", sites=[0])], L)


def test_a_function_is_called_by_the_driver_alone_and_its_results_are_kept(run, solved, tmp_path):
    calls = []

    def model(L, delta, seed, W=1.0):
        calls.append((L, delta, seed))
        return tadm.xxz(L, delta=delta, seed=seed, W=W)

    campaign = LADDER | {
        "model": {"object": model, "delta": [0.5, 2], "parameters": {"seed": 3}},
        "L": [3, 4],
        "states": {"wall": lambda L: tadm.named_state("domain_wall", L)},
        "operators": [edge, "energy"],
    }
    cube = run(campaign)
    assert sorted(calls) == [(3, 0.5, 3), (3, 2, 3), (4, 0.5, 3), (4, 2, 3)]
    H, wall = model(4, 2, 3), tadm.named_state("domain_wall", 4)
    point = cube.sel(L=4, delta=2, state="wall", operator="edge")
    assert point.answer == pytest.approx(diagonalise(H).expectation(wall, edge(4)))
    assert len(solved) == 4

    named = {"name": "xxz", "delta": [0.5, 2], "seed": 3, "W": 1}
    run(campaign | {"model": named, "states": "domain_wall"})
    run(campaign)
    assert len(solved) == 4
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    average = pipeline.load_average(moved, L=4, delta=2)
    assert average.hamiltonian.fingerprint() == H.fingerprint()
    assert average.expectation(edge(4)) == point.expectation.item()
    shutil.move(moved, tmp_path / "out")

    xr.testing.assert_identical(values(run(tmp_path / "out", redo="L=3")), values(cube))
    assert len(solved) == 6
    changed = campaign["model"] | {
        "object": lambda L, delta, seed: model(L, delta, seed, 1 + (L > 3))
    }
    run(campaign | {"model": changed})
    assert solved[6:] == [(4, 4), (4, 4)]


def test_a_damaged_object_is_written_again(run, tmp_path):
    campaign = LADDER | {"model": tadm.ising(3), "states": "up"}
    cube = run(campaign)
    (path,) = (tmp_path / "out" / "objects").rglob("*.npz")
    path.write_bytes(b"not this")
    for call in pipeline.load_average, run:
        with pytest.raises(pipeline.SetupError, match="own script"):
            call(tmp_path / "out")
    xr.testing.assert_identical(values(run(campaign)), values(cube))
    assert pipeline.load_average(tmp_path / "out").q == cube.q.item()


def test_tenpy_objects_get_the_checks_of_a_named_model(run):
    def hubbard(L, U):
        return FermiHubbardChain({"L": L, "U": U, "bc_MPS": "finite"})

    def doublons(L):
        sites = hubbard(L, 0).lat.mps_sites()
        return tenpy.MPS.from_product_state(sites, ["full", "empty"] * (L // 2), unit_cell_width=L)

    rest = LADDER | {"L": 8, "operators": {"name": "n", "terms": {"ops": "N", "sites": 0}}}
    theirs = run(rest | {"model": {"object": hubbard, "U": [0, 3]}, "states": doublons})
    ours = run(rest | {"model": {"name": "hubbard", "U": [0, 3]}, "states": "density_wave"})
    assert theirs.answer_route.sel(U=0).item() == "free fermions"
    assert theirs.short_value.notnull().any()
    assert np.allclose(theirs.short_value[..., 0], ours.short_value[..., 0], atol=1e-9)
    assert np.allclose(theirs.answer.sel(U=0), ours.answer.sel(U=0), atol=1e-9)


def test_quimb_objects_take_the_site_that_is_stated():
    H = tadm.tv(5, t2=0.5)
    model = {"object": to_quimb(H), "site": "fermion", "terms": {"ops": "N", "coeff": -2}}
    states = [quimb.tensor.MPS_computational_state("10100")]
    campaign = load_campaign(LADDER | {"model": model, "L": 5, "states": states})
    assert np.allclose(campaign.hamiltonian(5).to_dense(), tadm.tv(5, t2=0.5, mu=2).to_dense())
    count = Operator.from_terms([Term("N", range(5))], 5, site="fermion")
    assert campaign.state("state_0", 5).build().expectation(count) == pytest.approx(2)
    spins = load_campaign(LADDER | {"model": quimb.tensor.MPO_ham_heis(4, S=1), "states": "neel"})
    assert np.allclose(spins.hamiltonian(4).to_dense(), tadm.heisenberg(4, spin=1).to_dense())


def test_saved_files_on_the_command_line(lab):
    for V in (1, 2.5):
        tadm.save(lab.folder / f"H_4_{V}.npz", tadm.tv(4, V=V))
    count = Operator.from_terms([Term("N", sites=[0])], 4, site="fermion")
    tadm.save(lab.folder / "n.npz", count)
    states = [{"name": "g", "ground_state": {"V": 1}, "sector": {"N": 2}}]
    model = {"file": "H_{L}_{V}.npz", "parameters": {"V": [2.5]}}
    operators = [{"name": "n", "file": "n.npz"}]
    lab.campaign(LADDER | {"model": model, "L": 4, "states": states, "operators": operators})
    assert lab.run().returncode == 0
    start = tadm.ground_state(tadm.tv(4, V=1), sector={"N": 2}).state
    truth = diagonalise(tadm.tv(4, V=2.5)).expectation(start, count)
    assert lab.cube().answer.item() == pytest.approx(truth)
    for path in lab.folder.glob("*.npz"):
        path.unlink()
    assert "Nothing to do" in lab.tadm("run", lab.out).stdout


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"L": [4, 5]}, "has 4 sites, but L = 5"),
        ({"model": lambda L, h: tadm.ising(L)}, "'h' is needed"),
        ({"model": {"object": tadm.ising, "hy": [1, 2]}}, "no parameter 'hy'"),
        ({"model": lambda: 1}, "L as its first"),
        ({"model": lambda L: np.eye(16)}, "ndarray is no operator"),
        ({"model": Operator.from_terms([Term("S+")], 4)}, "not Hermitian"),
        ({"model": {"object": tadm.tv, "site": "boson"}}, "is for fermion"),
        ({"states": tadm.named_state("neel", 4, site="fermion")}, "is for fermion"),
        ({"states": tadm.ising(4)}, "Operator is no state"),
        ({"operators": [{"name": "mine", "terms": edge}]}, "'object': x"),
        ({"operators": "S_field"}, "Write the operator out"),
    ],
)
def test_bad_objects_are_refused_before_any_work(change, words):
    with pytest.raises(CampaignError, match=re.escape(words)):
        load_campaign(LADDER | {"model": tadm.ising(4), "L": 4, "states": "up"} | change)
