import numpy as np
import pytest
from numpy.testing import assert_allclose

from tadm_core import InputError, Operator, State, Term, product_state
from tests.core.dense import PAULI, complex_chain, density


@pytest.mark.parametrize("spin", [0.5, 1, 1.5])
@pytest.mark.parametrize("direction", ["+x", "-x", "+y", "-y", "+z", "-z"])
def test_product_states_point_as_told(spin, direction):
    along = Operator.from_terms([Term("S" + direction[1])], 3, spin=spin)
    expected = 3 * spin * int(direction[0] + "1")
    assert product_state(direction, 3, spin=spin).expectation(along) == pytest.approx(expected)


@pytest.mark.parametrize("second", [(0.1, -0.5, 0.2), (0.48, -0.6, -0.64)])
def test_bloch_vectors_repeat_along_the_chain(second):
    vectors = [(0, 0.6, 0.8), second]
    a, b = (
        (PAULI["I"] + x * PAULI["X"] + y * PAULI["Y"] + z * PAULI["Z"]) / 2 for x, y, z in vectors
    )
    state = product_state(vectors, 3)
    assert state.pure == (second[0] == 0.48)
    assert_allclose(density(state), np.kron(np.kron(a, b), a), atol=1e-14)


@pytest.mark.parametrize("pattern", [["+y", "-z"], [(0.2, 0.3, 0.4)]])
def test_apply_and_round_trips(pattern):
    operator, dense = complex_chain(4)
    state = product_state(pattern, 4)
    kicked = state.apply(operator)
    expected = dense @ density(state) @ dense
    assert_allclose(density(kicked), expected / np.trace(expected), atol=1e-13)
    copies = [State.from_arrays(kicked.to_arrays()), State.from_tensors(kicked.train.tensors)]
    if kicked.pure:
        copies.append(State.from_dense(7 * kicked.to_dense()))
    for copy in copies:
        assert_allclose(density(copy), density(kicked), atol=1e-13)


def test_fingerprint_ignores_the_spelling():
    plain = product_state("+x", 4).fingerprint()
    assert plain == product_state([(1, 0, 0), "+x"], 4).fingerprint()
    assert plain != product_state("-x", 4).fingerprint()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: product_state("x", 3), "Unknown direction"),
        (lambda: product_state([(1, 1, 0)], 3), "has length 1.41"),
        (lambda: product_state([(1, 0, 0)], 3, spin=1), "need spin 1/2"),
        (lambda: product_state("+x", 0), "at least 1"),
        (lambda: State.from_dense(np.ones(6)), r"2\^L entries"),
        (lambda: State.from_dense(np.zeros(4)), "is zero"),
        (lambda: State.from_tensors([PAULI["Z"][None, :, :, None]]), "no density matrix"),
        (lambda: State.from_tensors([PAULI["S+"][None, :, :, None]]), "not Hermitian"),
        (lambda: product_state("+z", 3).apply(Operator.from_terms([Term("S+")], 3)), "annihilates"),
    ],
)
def test_bad_states_are_named(build, words):
    with pytest.raises(InputError, match=words):
        build()
