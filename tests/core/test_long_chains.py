"""What only long chains show: there the Frobenius norm and the trace differ by 2^(L/2)."""

import math

import numpy as np
import pytest

from tadm_core import (
    METHODS,
    InputError,
    Operator,
    SolverOptions,
    State,
    Term,
    gibbs_state,
    heisenberg,
    ising,
    named_state,
    product_state,
    time_average,
    xxz,
)
from tadm_core.solver.resolution import ResolutionWarning
from tadm_core.timescales import scales
from tests.core.dense import PAULI

pytestmark = pytest.mark.filterwarnings("error::tadm_core.solver.resolution.ResolutionWarning")

LENGTHS = [12, 40, 90, 200]


def mixture(weights, blochs, L):
    """Σ weight · ρ^⊗L, with one Bloch vector for each weight."""
    site = np.zeros((len(weights), 2, 2, len(weights)), complex)
    for k, bloch in enumerate(blochs):
        site[k, :, :, k] = (PAULI["I"] + np.tensordot(bloch, [PAULI[a] for a in "XYZ"], 1)) / 2
    first = np.tensordot(weights, site, 1)[None]
    return State.from_tensors([first, *[site] * (L - 2), site.sum(3, keepdims=True)])


def half_noise(L):
    return mixture([0.5, 0.5], [(0, 0, 1), (0, 0, 0)], L)


def all_up(L, coeff=1.0):
    """The projector on the state `up`."""
    return Term("S+ S- " * L, coeff, sites=[k // 2 for k in range(2 * L)])


def mean(name, L):
    return Operator.from_terms([Term(name, 1 / L)], L)


@pytest.mark.parametrize("L", LENGTHS)
def test_noise_keeps_its_share_of_the_trace(L):
    state = half_noise(L)
    assert state.expectation(mean("Z", L)) == pytest.approx(0.5, abs=1e-10)
    stored = State.from_arrays(state.to_arrays())
    assert stored.expectation(mean("Z", L)) == pytest.approx(0.5, abs=1e-10)
    flipped = state.apply(Operator.from_terms([Term("X", sites=[0])], L))
    assert flipped.expectation(mean("Z", L)) == pytest.approx(0.5 - 1 / L, abs=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_mixtures_of_any_purities_keep_their_expectation_values(seed):
    rng = np.random.default_rng(seed)
    L, weights, blochs = int(rng.integers(3, 201)), rng.dirichlet([1] * 3), rng.normal(size=(3, 3))
    blochs *= (rng.uniform(0, 1, 3) / np.linalg.norm(blochs, axis=1))[:, None]
    state = mixture(weights, blochs, L)
    found = [state.expectation(mean(name, L)) for name in "XYZ"]
    assert found == pytest.approx(weights @ blochs, abs=1e-10)


@pytest.mark.parametrize("L", LENGTHS)
@pytest.mark.parametrize("power", [-9, 0, 9])
def test_a_projector_counts_beside_other_terms(L, power):
    up, size = named_state("up", L), 10.0**power
    not_up = Operator.from_terms([Term("I", size, [0]), all_up(L, -size)], L)
    assert up.expectation(not_up) / size == pytest.approx(0, abs=1e-10)
    beside = Operator.from_terms([Term("X", size), Term("Z", size, [1]), all_up(L, size)], L)
    assert up.expectation(beside) / size == pytest.approx(2, abs=1e-10)
    assert named_state("down", L).expectation(beside) / size == pytest.approx(-1, abs=1e-10)


@pytest.mark.parametrize("L", LENGTHS)
def test_a_projector_counts_in_an_operator_given_as_tensors(L):
    site = np.zeros((2, 2, 2, 2))
    site[0, :, :, 0], site[1, :, :, 1] = np.eye(2), np.diag([1, 0])
    tensors = [site[:1] - site[1:], *[site] * (L - 2), site.sum(3, keepdims=True)]
    not_up = Operator.from_tensors(tensors)
    assert named_state("up", L).expectation(not_up) == pytest.approx(0, abs=1e-10)
    assert named_state("neel", L).expectation(not_up) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("name, direction", [("X", "+x"), ("Y", "+y"), ("Z", "+z")])
def test_a_string_of_1100_pauli_matrices(name, direction):
    string = Operator.from_terms([Term([name] * 1100)], 1100)
    assert string.is_hermitian()
    assert product_state(direction, 1100).expectation(string) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_an_eigenstate_of_80_sites_returns_itself(method):
    result = time_average(xxz(80), named_state("up", 80), method=method, D=4)
    assert (result.q, result.norm_ratio, result.resolved_time) == (math.inf, 1, math.inf)
    assert result.expectation(mean("Z", 80)) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_stationary_is_seen_in_any_unit_at_any_length(seed):
    rng = np.random.default_rng(seed)
    L, J = (30, 90, 200)[seed % 3], 10 ** rng.uniform(-9, 9)
    hamiltonian, direction = heisenberg(L, J=J), rng.normal(size=3)
    direction /= np.linalg.norm(direction)
    pure, mixed = (product_state([radius * direction], L) for radius in (1, 0.6))
    for target in (pure, mixed, half_noise(L), mean("X", L), hamiltonian):
        assert scales(hamiltonian, target).rate == 0
    assert scales(hamiltonian, named_state("domain_wall", L)).rate == pytest.approx(
        J / math.sqrt(2), rel=1e-9, abs=0
    )


def test_a_faint_part_that_alone_moves_is_reported():
    """`up` is an eigenstate, and the weakly polarised half of the state precesses."""
    L = 90
    state = mixture([0.5, 0.5], [(0, 0, 1), (0.2, 0, 0)], L)
    hamiltonian = Operator.from_terms([Term("Z")], L)
    with pytest.warns(ResolutionWarning, match="next to nothing"):
        result = time_average(hamiltonian, state, D=2)
    assert result.q < math.inf
    assert result.expectation(mean("Z", L)) == pytest.approx(0.5, abs=1e-9)


def test_a_faint_term_of_the_hamiltonian_is_refused():
    hamiltonian = Operator.from_terms([Term("X"), all_up(90)], 90)
    with pytest.raises(InputError, match="long string of projectors"):
        time_average(hamiltonian, named_state("up", 90), D=2)
    with pytest.raises(InputError, match="long string of projectors"):
        gibbs_state(hamiltonian, 1.0)


def test_a_gibbs_state_ignores_a_constant():
    L, beta = 20, 0.4
    hamiltonian = Operator.from_terms([Term("Z", -1), Term("I", 1e14)], L)
    assert gibbs_state(hamiltonian, beta).expectation(mean("Z", L)) == pytest.approx(
        math.tanh(beta), abs=1e-6
    )


@pytest.mark.parametrize("L, power", [(20, 9), (200, -9)])
def test_a_flipped_spin_spreads_as_a_free_fermion(L, power):
    """In the XX chain, under a field and a constant that dwarf the hopping."""
    rng, unit, tau = np.random.default_rng(L), 10.0**power, 0.2
    hops = rng.uniform(0.5, 1, L - 1)
    terms = [Term(word, list(unit * hops)) for word in ("Sx Sx", "Sy Sy")]
    terms += [Term("Sz", 1e9 * unit), Term("I", 1e12 * unit)]
    state = product_state(["-z"] + ["+z"] * (L - 1), L)
    hamiltonian, options = Operator.from_terms(terms, L), SolverOptions(max_sweeps=2)
    result = time_average(
        hamiltonian, state, method="double_mps_T-", D=4, tau=tau / unit, options=options
    )
    energies, modes = np.linalg.eigh(np.diag(hops / 2, 1) + np.diag(hops / 2, -1))
    kept = np.outer(modes[0], modes[0]) / (1 + (tau * np.subtract.outer(energies, energies)) ** 2)
    exact = 1 - 2 * np.diag(modes @ kept @ modes.T)
    assert exact[0] > -0.99
    assert result.profile()[2] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("L, power", [(30, -9), (60, 9)])
def test_an_edge_spin_keeps_its_overlap_with_the_edge_mode(L, power):
    """In the ordered Ising chain that is 1 − h², up to times that no rung reaches."""
    unit, h = 10.0**power, 0.5
    edge = Operator.from_terms([Term("Z", sites=[0]), Term("I", 1e6)], L)
    result = time_average(ising(L, J=unit, hx=h * unit, hz=0), edge, D=4)
    polarised = product_state([(0, 0, 1)] + [(0, 0, 0)] * (L - 1), L)
    assert result.expectation(polarised) - 1e6 * L == pytest.approx(1 - h**2, abs=1e-4)
