"""A short chain is the same case written for fewer sites."""

import math

import numpy as np
import pytest

from tadm_core import Operator, State, Term, ising, named_state, product_state, xxz
from tadm_core.checks.dense import on_sites
from tadm_core.checks.short import ShortChains, limits_of_size
from tests.core import dense

PAPER = [Term("Z Z", -1), Term("X", -0.8), Term("Z", -0.6)]


def op(L, *terms, **more):
    return Operator.from_terms(terms, L, **more)


def truth(H, rho, operator, tau=math.inf):
    return np.trace(dense.averaged(H.to_dense(), rho, tau) @ operator.to_dense()).real


def samples(H, state, operators, most, tau=math.inf):
    return ShortChains(H, state, tau, pure=state.pure).samples(operators, most)


def observables(L):
    return [
        op(L, Term("Z", 1 / L), Term("I", 3, [0])),
        op(L, Term("Z", [(-1) ** site / L for site in range(L)])),
        op(L, Term("Z", sites=[0])),
        op(L, Term("X X", sites=[-2, -1])),
        op(L, Term("Z Z", sites=[0, -1])),
    ]


@pytest.mark.parametrize(
    ("build", "L", "sites"),
    [
        (lambda L: (op(L, *PAPER), named_state("neel", L)), 40, 6),
        (lambda L: (op(L, *PAPER), product_state([[0.3, 0, 0.5]], L)), 41, 7),
        (lambda L: (xxz(L, delta=0.4, hx=0.3), named_state("domain_wall", L)), 60, 6),
        (lambda L: (op(L, *PAPER, Term("X", 2, [0])), named_state("up", L)), 30, 6),
        (lambda L: (op(L, *PAPER), product_state(["+x", "+z", "-z"], L)), 36, 6),
        (lambda L: (op(L, *PAPER, boundary="periodic"), named_state("neel", L)), 20, 6),
        (lambda L: (ising(L, alpha=3), named_state("plus", L)), 12, 6),
    ],
    ids=["neel", "mixed", "wall", "impurity", "period three", "ring", "power law"],
)
def test_a_regular_chain_is_shortened_to_the_same_case(build, L, sites):
    found = samples(*build(L), observables(L), 7)
    H, state = build(sites)
    assert {(each.sites, each.windows) for each in found} == {(sites, False)}
    expected = [truth(H, dense.density(state), each) for each in observables(sites)]
    assert [each.value for each in found] == pytest.approx(expected, abs=1e-9)


def test_the_centre_keeps_its_place_in_the_period():
    H, L = op(18, *PAPER), 18
    (found,) = samples(H, named_state("neel", L), [op(L, Term("Z", sites=["center"]))], 6)
    rho = dense.density(named_state("neel", 6))
    assert found.value == pytest.approx(truth(op(6, *PAPER), rho, op(6, Term("Z", sites=[2]))))


def test_couplings_that_are_too_long_enter_the_error():
    (steep,), (flat,) = (
        samples(ising(30, alpha=alpha), named_state("up", 30), observables(30)[2:3], 6)
        for alpha in (6, 0.5)
    )
    assert steep.error < 1e-3 < 0.3 < flat.error


@pytest.mark.parametrize("tau", [math.inf, 2.0])
def test_a_disordered_chain_is_seen_through_windows(tau):
    fields = np.random.default_rng(0).normal(size=30)
    H, state = op(30, *PAPER, Term("Z", fields)), named_state("neel", 30)
    local = [op(30, Term("Z", sites=[site])) for site in (0, 15)]
    both, far = op(30, Term("Z", sites=[0]), Term("Z", 2, [15])), observables(30)[-1]
    found = samples(H, state, [*local, both, far], 6, tau)
    rho = dense.density(named_state("neel", 6))
    for each, (start, site) in zip(found, [(0, 0), (12, 3)], strict=False):
        window = op(6, *PAPER, Term("Z", fields[start : start + 6]))
        assert each.windows
        assert each.value == pytest.approx(truth(window, rho, op(6, Term("Z", sites=[site])), tau))
    assert found[2].value == pytest.approx(found[0].value + 2 * found[1].value)
    assert found[3].sites == 0


@pytest.mark.parametrize("is_pure", [True, False])
def test_a_window_of_an_entangled_state_is_its_partial_trace(is_pure):
    rng = np.random.default_rng(0)
    state = State.from_dense(rng.normal(size=64) + 1j * rng.normal(size=64))
    rho = dense.density(state)
    if not is_pure:
        tensors = [np.einsum("asb,ctd->acstbd", t, t.conj()) for t in state.train.tensors]
        state = State.from_tensors(t.reshape(len(t) ** 2, 2, 2, -1) for t in tensors)
    expected = np.einsum("aibajb->ij", rho.reshape(2, 8, 4, 2, 8, 4))
    assert on_sites(state, (1, 2, 3)) == pytest.approx(expected)


def test_beyond_diagonalisation_a_state_vector_takes_over():
    (found,) = samples(op(20, *PAPER), named_state("up", 20), observables(20)[2:3], 12)
    assert (found.sites, math.isfinite(found.duration)) == (12, True)
    mixed = product_state([[0, 0, 0.5]], 20)
    assert (
        ShortChains(op(20, *PAPER), mixed, math.inf, pure=False).cost(observables(20), 14) is None
    )


@pytest.mark.parametrize(
    ("L", "dimension", "most", "sizes"),
    [
        (40, 2, 11, [4, 6, 8, 10, 11]),
        (7, 2, math.inf, [4, 6, 8]),
        (3, 2, 3, [3]),
        (5, 2, 3, []),
        (5, 2, 0, []),
        (40, 3, math.inf, [4, 6, 8, 10, 12, 13]),
    ],
)
def test_the_sizes_respect_the_limit(L, dimension, most, sizes):
    assert limits_of_size(L, dimension, most) == sizes
