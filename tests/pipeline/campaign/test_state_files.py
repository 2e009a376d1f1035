"""States from NumPy files."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pipeline.campaign import Campaign, CampaignError, load_campaign
from tadm_core.errors import InputError
from tadm_core.models.products import product_state


def load(folder, L=3, file="psi.npz"):
    path = folder / "campaign.yaml"
    head = f"model: ising\nL: {L}\nD: 4\nmethods: mpo_T-\nstates:\n"
    path.write_text(f"{head}  - name: mine\n    file: {file}\n")
    return load_campaign(path)


def random_mps(L):
    rng = np.random.default_rng(L)
    bonds = [1, *[2] * (L - 1), 1]
    tensors = [rng.normal(size=(bonds[j], 2, bonds[j + 1], 2)) @ [1, 1j] for j in range(L)]
    vector = reduce(lambda left, right: np.tensordot(left, right, 1), tensors).ravel()
    return tensors, vector / np.linalg.norm(vector)


SAVERS = {
    "tensors": lambda path, tensors, vector: np.savez(path, *tensors),
    "named from one, out of order": lambda path, tensors, vector: np.savez_compressed(
        path, **dict(sorted((f"A{j + 1}", tensor) for j, tensor in enumerate(tensors)))
    ),
    "vector": lambda path, tensors, vector: np.savez(path, psi=3 * vector),
    "column": lambda path, tensors, vector: np.savez(path, vector[:, None]),
}


@pytest.mark.parametrize("how", SAVERS)
def test_a_saved_state_comes_back_for_each_length(tmp_path, how):
    for L in (1, 11):
        SAVERS[how](tmp_path / f"psi_{L}.npz", *random_mps(L))
    campaign = load(tmp_path, [1, 11], "psi_{L}.npz")
    for L in (1, 11):
        built = campaign.state("mine", L).build()
        assert abs(np.vdot(built.to_dense(), random_mps(L)[1])) == pytest.approx(1)


def test_a_mixed_state_saved_by_the_core(tmp_path):
    state = product_state([[0, 0.3, 0.4]], 3)
    np.savez(tmp_path / "psi.npz", **state.to_arrays())
    recipe = load(tmp_path).state("mine", 3)
    assert not recipe.pure
    assert_allclose(recipe.build().to_dense(), state.to_dense(), atol=1e-14)


def test_the_fingerprint_is_of_the_numbers_alone(tmp_path):
    np.savez(tmp_path / "psi.npz", np.arange(8))
    np.save(tmp_path / "same.npy", np.arange(8.0) + 0j)
    first = load(tmp_path).state("mine", 3)
    assert load(tmp_path, file="same.npy").state("mine", 3).fingerprint() == first.fingerprint()
    np.savez(tmp_path / "psi.npz", np.arange(8) + 1)
    assert load(tmp_path).state("mine", 3).fingerprint() != first.fingerprint()
    with pytest.raises(InputError, match="has changed"):
        first.build()


def test_the_stored_campaign_needs_no_file(tmp_path):
    np.savez(tmp_path / "psi.npz", np.arange(8))
    campaign = load(tmp_path)
    (tmp_path / "psi.npz").unlink()
    stored = Campaign.from_json(campaign.to_json())
    assert stored.state("mine", 3).fingerprint() == campaign.state("mine", 3).fingerprint()


SITE = np.ones((1, 2, 1))


@pytest.mark.parametrize(
    ("save", "words"),
    [
        (lambda path: np.savez(path.with_name("psy.npz"), SITE), "Did you mean 'psy.npz'"),
        (lambda path: path.write_bytes(b"PK\x03\x04 cut short"), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: np.savez(path, np.array([{}], dtype=object)), "pickles are never loaded"),
        (lambda path: np.savez(path), "not numbered by site"),
        (lambda path: np.savez(path, np.ones(16)), "16 amplitudes"),
        (lambda path: np.savez(path, np.zeros(8)), "is zero"),
        (lambda path: np.savez(path, SITE, 0 * SITE, SITE), "is zero"),
        (lambda path: np.savez(path, np.full(8, np.nan)), "finite"),
        (lambda path: np.savez(path, np.eye(7)), "one flat vector"),
        (lambda path: np.savez(path, SITE, SITE), "2 sites"),
        (lambda path: np.savez(path, *[np.ones((1, 3, 1))] * 3), "3 states a site"),
        (lambda path: np.savez(path, SITE, np.ones((2, 2, 1)), SITE), "left bond"),
        (lambda path: np.savez(path, A0=SITE, A1=SITE, A3=SITE), "not numbered by site"),
        (lambda path: np.savez(path, *[np.eye(2, k=1)[None, :, :, None]] * 3), "not Hermitian"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(tmp_path, save, words):
    save(tmp_path / "psi.npz")
    with pytest.raises(CampaignError, match=f"line 7: .*{words}"):
        load(tmp_path)
