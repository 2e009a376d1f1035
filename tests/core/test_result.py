"""Measurements on an average, against the same measurements on its dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tadm_core import (
    Average,
    InputError,
    Operator,
    SolverOptions,
    doubled,
    product_state,
    profile_variance,
    time_average,
    variance,
)
from tadm_core.reference.exact import diagonalise
from tests.core import dense

L = 5
QUICK = SolverOptions(max_sweeps=2)
HAMILTONIAN, MATRIX = dense.complex_chain(L)
STATE = product_state(["+y", (0.6, 0, -0.8)], L)
OPERATOR, OBSERVABLE = dense.both_ways(L, [(0.7, [(0, "Y"), (3, "Z")]), (-1.2, [(2, "X")])])


@pytest.fixture(
    scope="module", params=[(m, D) for m in ("mpo_T-", "double_mps_T-") for D in (6, 32)]
)
def result(request):
    method, D = request.param
    return time_average(HAMILTONIAN, STATE, method=method, D=D, options=QUICK)


def reference(result):
    return dense.averaged(MATRIX, dense.density(STATE)) if result.D == 32 else result.to_dense()


def test_expectation_and_profile(result):
    matrix = reference(result)
    assert result.expectation(OPERATOR) == pytest.approx(np.vdot(OBSERVABLE, matrix).real, abs=1e-8)
    profile = [[np.vdot(dense.kron(L, [(k, a)]), matrix).real for k in range(L)] for a in "XYZ"]
    assert_allclose(result.profile(), profile, atol=1e-8)


def test_reduced_density_matrix(result):
    legs = reference(result).reshape([2] * (2 * L))
    expected = np.einsum("abcdeaBcDe->dbDB", legs).reshape(4, 4)
    assert_allclose(result.reduced_density_matrix([-2, 1]), expected, atol=1e-8)


def test_entropies(result):
    matrix = reference(result)
    if result.method == "mpo_T-":
        assert_allclose(result.osee(), dense.osee(matrix, L), atol=1e-7)
        return
    values, found = np.linalg.eigvalsh(matrix), result.ket_bra()
    assert found.entropy == pytest.approx(dense.entropy(values), abs=1e-5)
    assert found.negativity == pytest.approx(-values[values < 0].sum(), abs=1e-6)
    assert found.non_hermiticity < 1e-6


def test_the_hermiticity_check_sees_an_unmirrored_solve():
    options = SolverOptions(max_sweeps=2, symmetry=False)
    result = time_average(HAMILTONIAN, STATE, method="double_mps_T-", D=4, options=options)
    hermitian_share = np.linalg.norm(result.to_dense()) ** 2 / result.norm_ratio
    assert result.ket_bra().non_hermiticity == pytest.approx((1 - hermitian_share) ** 0.5)
    assert hermitian_share < 0.999
    expected = np.vdot(OBSERVABLE, result.to_dense()).real
    assert result.expectation(OPERATOR) == pytest.approx(expected)


def test_fidelity_at_full_bond_dimension(result):
    fidelity = diagonalise(HAMILTONIAN).fidelity(STATE, result.to_dense())
    assert (abs(fidelity - 1) < 1e-6) == (result.D == 32)


def test_stored_averages_measure_alike(result, tmp_path):
    np.savez(tmp_path / "average", **result.to_arrays())
    with np.load(tmp_path / "average.npz") as arrays:
        copy = Average.from_arrays(arrays, HAMILTONIAN, STATE)
    assert (copy.q, copy.history, copy.options) == (result.q, result.history, result.options)
    assert copy.expectation(OPERATOR) == result.expectation(OPERATOR)


@pytest.mark.parametrize("D", [6, 16])
def test_the_three_routes(D):
    state, operator = (time_average(HAMILTONIAN, x, D=D, options=QUICK) for x in (STATE, OPERATOR))
    rho, o_bar, start = state.to_dense(), operator.to_dense(), dense.density(STATE)
    routes = [state.expectation(OPERATOR), operator.expectation(STATE), state.expectation(operator)]
    pairs = [(rho, OBSERVABLE), (start, o_bar), (rho, o_bar)]
    assert_allclose(routes, [np.vdot(*pair).real for pair in pairs], atol=1e-10)
    assert_allclose(operator.osee(), dense.osee(o_bar, L), atol=1e-8)
    assert (np.ptp(routes) < 1e-8) == (D == 16)


@pytest.mark.parametrize("method", ["mpo_T-", "double_mps_T-"])
@pytest.mark.parametrize("as_tensors", [False, True])
def test_variances_from_the_doubled_system(method, as_tensors):
    hamiltonian, matrix = dense.complex_chain(3)
    if as_tensors:
        hamiltonian = Operator.from_tensors(hamiltonian.train.tensors)
    state = product_state(["+y", "-z"], 3)
    single, double = (
        time_average(*case, method=method, D=64, options=SolverOptions(max_sweeps=1))
        for case in ((hamiltonian, state), doubled(hamiltonian, state))
    )
    vectors = np.linalg.eigh(matrix)[1]

    def exact(observable):
        rho, o = (vectors.conj().T @ x @ vectors for x in (dense.density(state), observable))
        return (np.abs(rho * o.T) ** 2)[~np.eye(8, dtype=bool)].sum()

    operator, observable = dense.paper_chain(3)
    assert variance(single, double, operator) == pytest.approx(exact(observable), abs=1e-7)
    profile = [[exact(dense.kron(3, [(k, a)])) for k in range(3)] for a in "XYZ"]
    assert_allclose(profile_variance(single, double), profile, atol=1e-7)
    with pytest.raises(InputError, match="doubled system"):
        variance(single, single, operator)


def test_measurements_that_do_not_apply_say_what_does(result):
    is_mpo = result.method == "mpo_T-"
    with pytest.raises(InputError, match="Use osee" if is_mpo else "use ket_bra"):
        result.ket_bra() if is_mpo else result.osee()
    with pytest.raises(InputError, match="each once"):
        result.reduced_density_matrix([0, -L])
