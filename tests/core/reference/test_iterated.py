import math

import numpy as np
import pytest

from tadm_core.errors import InputError
from tadm_core.models.products import product_state
from tadm_core.reference.exact import diagonalise
from tadm_core.reference.krylov import krylov
from tadm_core.reference.lanczos import lanczos
from tests.core.reference import chains

pytestmark = pytest.mark.filterwarnings("error")

CASES = {
    "one site": (chains.ising(1), product_state("+z", 1), 0.5),
    "paper": (chains.ising(5), product_state("+x", 5), 0.5),
    "degenerate": (chains.heisenberg(6, boundary="periodic"), chains.random_state(6), 0.5),
    "complex": (chains.twisted(4), product_state("+z", 4), 0.5),
    "spin 1": (chains.heisenberg(3, spin=1), chains.random_state(3, spin=1), 1),
}


def assert_exact(method, hamiltonian, state, spin, tau):
    operators = [chains.on_sites(name, [0], state.length, spin) for name in ("Sx", "Sy", "Sz")]
    found = method(hamiltonian, state, operators, tau=tau)
    start = chains.density(state)
    average = chains.dephased(hamiltonian, start, tau)
    assert found.converged
    assert found.drifts == (0, 0, 0)
    expected = [chains.measure(operator, average) for operator in operators]
    assert found.expectations == pytest.approx(expected, abs=1e-8)
    ratio = (np.linalg.norm(average) / np.linalg.norm(start)) ** 2
    assert found.norm_ratio == pytest.approx(ratio, abs=1e-8)
    dense = hamiltonian.to_dense()
    before, after = (np.linalg.norm(dense @ each - each @ dense) for each in (start, average))
    assert 1 / found.q == pytest.approx(after / before, abs=1e-8)


@pytest.mark.parametrize("tau", [math.inf, 2.0])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", [krylov, lanczos])
def test_small_chains_converge_to_the_exact_average(method, name, tau):
    assert_exact(method, *CASES[name], tau)


def test_krylov_averages_mixed_states():
    assert_exact(krylov, chains.twisted(4), chains.mixed_state(4), 0.5, math.inf)


def test_lanczos_keeps_degenerate_levels_whole_over_many_steps():
    assert_exact(lanczos, chains.heisenberg(9), chains.random_state(9), 0.5, math.inf)


def test_lanczos_agrees_with_the_known_figures():
    known = chains.KNOWN["9"]["states"]["plus"]
    operators = [chains.paper_operator(name, 9) for name in known["mean"]]
    found = lanczos(chains.ising(9), product_state("+x", 9), operators)
    assert found.converged
    assert found.expectations == pytest.approx(list(known["mean"].values()), abs=1e-8)
    assert found.norm_ratio == pytest.approx(known["purity"], abs=1e-8)


@pytest.mark.parametrize("method", [krylov, lanczos])
def test_a_stationary_state_returns_itself(method):
    found = method(chains.heisenberg(4), product_state("+x", 4), [chains.on_sites("X", [1], 4)])
    assert (found.converged, found.q) == (True, math.inf)
    assert (found.expectations[0], found.norm_ratio) == pytest.approx((1, 1))


@pytest.mark.parametrize("method", [krylov, lanczos])
def test_a_short_run_says_so_and_keeps_the_energy(method):
    hamiltonian, state = chains.ising(7), product_state("+x", 7)
    operators = [hamiltonian, chains.paper_operator("S_field", 7)]
    short, long = (method(hamiltonian, state, operators, max_steps=steps) for steps in (10, 20))
    assert not long.converged
    assert long.steps == 20
    assert long.expectations[0] == pytest.approx(state.expectation(hamiltonian), abs=1e-10)
    assert long.drifts[1] == pytest.approx(abs(long.expectations[1] - short.expectations[1]))
    assert short.norm_ratio > long.norm_ratio > diagonalise(hamiltonian).norm_ratio(state)


def test_krylov_finds_the_best_combination_of_even_powers():
    hamiltonian, state = chains.twisted(4), chains.random_state(4)
    dense, powers = hamiltonian.to_dense(), [chains.density(state)]
    for _ in range(6):
        powers.append(dense @ powers[-1] - powers[-1] @ dense)
    span = np.array([power.ravel() for power in powers[2::2]]).T
    least = np.linalg.lstsq(span, powers[0].ravel())[1][0]
    assert krylov(hamiltonian, state, max_steps=3).norm_ratio == pytest.approx(least, abs=1e-10)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="pure state"):
        lanczos(chains.ising(3), chains.mixed_state(3))
    with pytest.raises(InputError, match="reaches L = 22"):
        lanczos(chains.ising(23), product_state(["+x", "+y", "+z"], 23))
    with pytest.raises(InputError, match="reaches L = 7"):
        krylov(chains.heisenberg(8, spin=1), product_state("+x", 8, spin=1))
    with pytest.raises(InputError, match="max_steps"):
        krylov(chains.ising(3), product_state("+x", 3), max_steps=0)
