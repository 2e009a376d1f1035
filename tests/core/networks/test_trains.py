import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tadm_core import InputError
from tadm_core.networks import algebra, contractions, decompositions
from tadm_core.networks.compression import canonical, compress, from_vector, log_norm
from tadm_core.networks.residual import Residual
from tadm_core.networks.train import Train, checked_train

seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
cases = given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 3))


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_train(rng, length, *physical):
    bonds = [1, *rng.integers(1, 5, length - 1), 1]
    tensors = tuple(noise(rng, bonds[k], *physical, bonds[k + 1]) for k in range(length))
    return Train(tensors, rng.normal())


def assert_same(actual, expected):
    assert_allclose(actual, expected, atol=1e-11 * np.abs(expected).max())


def test_site_zero_is_the_most_significant():
    a, b = np.array([[1, 2], [3, 4]]), np.array([[0, 5], [6, 7]])
    train = Train((a[None, :, :, None], b[None, :, :, None]), math.log(2))
    assert_allclose(train.to_dense(), 2 * np.kron(a, b))


@seeded
@cases
def test_algebra_matches_dense(seed, length, d):
    rng = np.random.default_rng(seed)
    a, b = (random_train(rng, length, d, d) for _ in range(2))
    u, v = (random_train(rng, length, d) for _ in range(2))
    A, B, U, V = (train.to_dense() for train in (a, b, u, v))
    assert_same(algebra.add(a, algebra.scale(b, -2j)).to_dense(), A - 2j * B)
    assert_same(algebra.multiply(a, algebra.adjoint(b)).to_dense(), A @ B.conj().T)
    assert_same(algebra.apply(a, u).to_dense(), A @ U)
    assert_same(algebra.outer(u, v).to_dense(), np.outer(U, V.conj()))
    assert_same(algebra.real_part(a).to_dense(), A.real)
    assert_same(algebra.inner(a, b), np.vdot(A, B))
    assert_same(contractions.sandwich(u, a, v), np.vdot(U, A @ V))
    assert_same(math.exp(log_norm(a)), np.linalg.norm(A))
    assert_same(from_vector(U, [d] * length).to_dense(), U)


@pytest.fixture(scope="module", params=["whole", "in bands"])
def bands(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "in bands":
            patch.setattr("tadm_core.networks.residual._BAND_ENTRIES", 1)
        yield


@seeded
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(2, 3))
def test_residual_matches_dense(bands, seed, length, d):
    rng = np.random.default_rng(seed)
    residuals, dense = [], []
    for _ in range(2):
        b, x = (canonical(random_train(rng, length, d), length // 2) for _ in range(2))
        a = random_train(rng, length, d, d).balanced()
        residuals.append(Residual(b, a, x))
        dense.append(b.to_dense() - a.to_dense() @ x.to_dense())
    residual, vector = residuals[0], dense[0]
    assert_same(residual.to_dense(), vector)
    assert_same(math.exp(residual.log_norm()), np.linalg.norm(vector))
    assert_same(residual.squared_norm()[0], np.linalg.norm(vector) ** 2)
    assert_same(residual.inner(residuals[1]), np.vdot(*dense))
    direction = residual.direction(d**3, rng).to_dense()
    assert_same(direction * np.vdot(direction, vector), vector)
    for cut, weights in enumerate(residual.schmidt_weights(), start=1):
        largest = np.linalg.norm(vector.reshape(d**cut, -1), 2) / np.linalg.norm(vector)
        assert_same(weights.max() / weights.sum(), largest**2)


def test_canonical_form_is_orthonormal_towards_the_centre():
    train = random_train(np.random.default_rng(1), 5, 3)
    result = canonical(train, 2)
    assert_same(result.to_dense(), train.to_dense())
    for tensor in (*result.tensors[:2], *result.reversed().tensors[:2]):
        matrix = tensor.reshape(-1, tensor.shape[2])
        assert_same(matrix.conj().T @ matrix, np.eye(tensor.shape[2]))


def test_compression_finds_the_rank_and_the_best_cut():
    rng = np.random.default_rng(2)
    train = compress(random_train(rng, 5, 2))
    assert compress(algebra.add(train, train)).bonds == train.bonds
    matrix = noise(rng, 6, 6)
    cut = compress(from_vector(matrix.ravel(), [6, 6]), max_bond=2)
    lost = np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[2:])
    assert_same(np.linalg.norm(cut.to_dense() - matrix.ravel()), lost)


def test_long_chains_keep_their_scale_apart():
    one = algebra.identity(3000, 2)
    assert log_norm(algebra.add(one, one)) == pytest.approx(1501 * math.log(2))
    assert algebra.inner(Train(one.tensors, -3000 * math.log(2)), one) == pytest.approx(1)


def test_zero_stays_zero():
    zero = compress(Train((np.zeros((1, 2, 2)), np.ones((2, 2, 1)))))
    assert not zero.to_dense().any()
    assert algebra.inner(zero, algebra.add(zero, zero)) == 0


@pytest.mark.parametrize("rows", [3, 150, 400])
def test_the_triangle_of_stacked_bands_keeps_the_gram_matrix(rows):
    matrix = noise(np.random.default_rng(5), rows, 100)
    r = decompositions.stacked_triangle(np.array_split(matrix, 3))
    assert_same(r.conj().T @ r, matrix.conj().T @ matrix)


def test_the_hermitian_part_across_tiles():
    matrix = noise(np.random.default_rng(6), 300, 300)
    assert_allclose(decompositions.hermitian_part(matrix), (matrix + matrix.conj().T) / 2)


def test_gesvd_takes_over_when_gesdd_fails(monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    matrix = noise(np.random.default_rng(3), 5, 3)
    monkeypatch.setattr(np.linalg, "svd", fail)
    u, s, vh = decompositions.svd(matrix)
    assert_same(u * s @ vh, matrix)


@pytest.mark.parametrize("condition", [1, 1e2, 1e4, 1e9, 1e17])
@pytest.mark.parametrize("shape", [(8, 4), (4, 8), (200, 60)])
def test_fast_qr_is_orthonormal_at_any_condition(condition, shape):
    u, s, vh = np.linalg.svd(noise(np.random.default_rng(4), *shape), full_matrices=False)
    matrix = u * np.geomspace(1, 1 / condition, len(s)) @ vh
    q, r = decompositions.fast_qr(matrix)
    assert_same(q @ r, matrix)
    assert_same(q.conj().T @ q, np.eye(len(s)))


@pytest.mark.parametrize(("bond", "w"), [(3, 9), (5, 2), (150, 2)])
def test_kernels_match_einsum(bond, w):
    rng = np.random.default_rng(5)
    left, right, x = noise(rng, bond, w, bond), noise(rng, 4, 3, 4), noise(rng, bond, 2, 4)
    tensor = noise(rng, w, 2, 2, 3)
    matrix = contractions.as_matrix(tensor)
    image = np.einsum("awb,wtsv,cvd,bsd->atc", left, tensor, right, x, optimize=True)
    assert_same(contractions.apply_local(left, matrix, right, x), image)
    assert_same(contractions.local_matrix(left, tensor, right) @ x.ravel(), image.ravel())
    block = np.einsum("awb,wtsv,atc,bsd->cvd", left, tensor, x.conj(), x, optimize=True)
    assert_same(contractions.extend_block(left, matrix, x, x), block)


@pytest.mark.parametrize(
    ("tensors", "words"),
    [
        ([], "no tensors"),
        ([np.ones((2, 2))], "Order the legs"),
        ([np.ones((1, 2, 3)), np.ones((2, 2, 1))], "left bond of size 3"),
        ([np.ones((1, 2, 2))], "right bond of size 2"),
        ([np.full((1, 2, 1), np.nan)], "finite"),
    ],
)
def test_bad_tensors_are_named(tensors, words):
    with pytest.raises(InputError, match=words):
        checked_train(tensors)
