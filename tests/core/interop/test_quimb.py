import numpy as np
import pytest
import quimb.tensor as qtn

from tadm_core.errors import InputError
from tadm_core.interop import operator_from_quimb, state_from_quimb, to_quimb
from tests.core.reference import chains


@pytest.mark.parametrize(("L", "spin"), [(1, 0.5), (2, 0.5), (5, 0.5), (3, 1)])
def test_round_trips(L, spin):
    cases = [(chains.twisted(L, spin), operator_from_quimb)]
    cases += [(chains.random_state(L, spin), state_from_quimb)]
    cases += [(chains.mixed_state(L), state_from_quimb)]
    for source, back in cases:
        network, dense = to_quimb(source), source.to_dense()
        np.testing.assert_allclose(np.reshape(network.to_dense(), dense.shape), dense, atol=1e-12)
        np.testing.assert_allclose(back(network).to_dense(), dense, atol=1e-12)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_model_built_in_quimb_comes_in(cyclic):
    found = operator_from_quimb(qtn.MPO_ham_ising(5, j=-4, bx=1.4, cyclic=cyclic))
    expected = chains.ising(5, 0.7, 0, "periodic" if cyclic else "open")
    np.testing.assert_allclose(found.to_dense(), expected.to_dense(), atol=1e-12)


def test_the_exponent_counts_and_the_network_is_left_as_it_was():
    operator = chains.twisted(4)
    network = to_quimb(operator)
    network.permute_arrays("dlur")
    network.equalize_norms_(1.0)
    assert network.exponent != 0
    before = [tensor.inds for tensor in network]
    found = operator_from_quimb(network)
    np.testing.assert_allclose(found.to_dense(), operator.to_dense(), atol=1e-12)
    assert [tensor.inds for tensor in network] == before


@pytest.mark.parametrize("L", [2, 4])
def test_a_cyclic_state_comes_in(L):
    network = qtn.MPS_rand_state(L, 3, cyclic=True, dtype=complex, normalize=False, seed=1)
    dense = np.asarray(network.to_dense()).ravel()
    found = state_from_quimb(network).to_dense()
    np.testing.assert_allclose(found, dense / np.linalg.norm(dense), atol=1e-12)


def test_bad_input_is_refused():
    state = qtn.MPS_computational_state("010")
    with pytest.raises(InputError, match="MatrixProductOperator"):
        operator_from_quimb(state)
    with pytest.raises(InputError, match="one tensor on each site"):
        state_from_quimb(state.gate(np.eye(4), (0, 2), contract=False))
