"""Whatever is decided outright is right, and the values that should be decided are."""

import math

import numpy as np
import pytest

from tadm_core import (
    Operator,
    State,
    Term,
    gibbs_state,
    heisenberg,
    ising,
    named_state,
    product_state,
    xxz,
)
from tadm_core.checks.outright import ROUTES, Outright
from tests.core import dense

TWICE_H = [Term("Z Z", -2), Term("X", -(2**0.5)), Term("Z", -(2**0.5))]


def op(L, *terms, spin=0.5):
    return Operator.from_terms(terms, L, spin=spin)


def truth(H, state, operator, tau=math.inf):
    averaged = dense.averaged(H.to_dense(), dense.density(state), tau)
    return np.trace(averaged @ operator.to_dense()).real


def random_bilinear(rng, L, axis, span):
    ends = [name for name in "XYZ" if name != axis]
    names = [rng.choice(ends), *[axis] * (span - 1), rng.choice(ends)] if span else [axis]
    return Term(names, rng.normal(size=L - span))


@pytest.mark.parametrize("seed", range(12))
def test_free_fermions_agree_with_diagonalisation(seed):
    rng, L, axis = np.random.default_rng(seed), 5 + seed % 2, "XYZ"[seed % 3]
    unit, tau = 10.0 ** rng.uniform(-9, 9), (math.inf, math.inf, 1.7)[seed // 4]
    terms = [random_bilinear(rng, L, axis, span) for span in (0, 1, 1, 2)]
    H = op(L, *terms)
    scaled = op(L, *(Term(term.ops, term.coeff * unit) for term in terms), Term("I", 1e6 * unit))
    state = [
        State.from_dense(rng.normal(size=2**L) + 1j * rng.normal(size=2**L)),
        product_state(rng.uniform(-0.5, 0.5, (L, 3)), L),
        gibbs_state(ising(L), 0.4),
    ][seed % 4 % 3]
    linear = Term([axis, "XYZ"[(seed + 1) % 3]], sites=[0, 1])
    operator = op(L, linear, Term("I"), *(random_bilinear(rng, L, axis, s) for s in (0, 1, 3)))
    facts = Outright(scaled, state).facts(operator, tau / unit)
    assert ROUTES[facts.route] == "free fermions"
    assert abs(facts.value - truth(H, state, operator, tau)) <= facts.error < 1e-6


@pytest.mark.parametrize("L", [6, 7])
@pytest.mark.parametrize("field", [0, 0.3, "staggered"])
def test_degenerate_fermions_keep_their_coherence(L, field):
    fields = [0.4 * (-1) ** site for site in range(L)] if field == "staggered" else field
    H, state = op(L, Term("X X"), Term("Y Y"), Term("Z", fields)), product_state(["+x", "+z"], L)
    for term in (Term("X X", sites=[1, 2]), Term("Z", sites=[1]), Term("X", sites=[0])):
        facts = Outright(H, state).facts(op(L, term))
        assert abs(facts.value - truth(H, state, op(L, term))) <= facts.error < 1e-6


@pytest.mark.parametrize("L", [40, 200])
def test_a_long_xx_chain_follows_the_closed_formula(L):
    """Its modes are sine waves, which no two levels share."""
    state = product_state(["+z", "+z", "-z"], L)
    k = np.pi * np.arange(1, L + 1) / (L + 1)
    weights = 2 / (L + 1) * np.sin(np.outer(k, np.arange(1, L + 1))) ** 2
    expected = weights.T @ weights @ np.resize([1, 1, -1], L)
    outright = Outright(xxz(L, delta=0), state)
    for site in (0, L // 3):
        facts = outright.facts(op(L, Term("Z", sites=[site])))
        assert abs(facts.value - expected[site]) <= facts.error < 1e-7


def test_an_edge_mode_decays_however_small_its_energy():
    facts = Outright(ising(80, hx=0.2, hz=0), named_state("up", 80)).facts(
        op(80, Term("Z", sites=[0]))
    )
    assert abs(facts.value) <= facts.error < 1e-7


def test_modes_that_rounding_cannot_part_open_the_error():
    H = op(6, Term("X X"), Term("Y Y"), Term("Z", 1e-14))
    facts = Outright(H, named_state("plus", 6)).facts(op(6, Term("X X", sites=[2, 3])))
    assert facts.error > 0.1


@pytest.mark.parametrize(
    ("H", "state", "terms", "route"),
    [
        (xxz(6), named_state("up", 6), [Term("X X")], 1),
        (ising(6), named_state("plus", 6), TWICE_H, 2),
        (xxz(6, delta=0.7), named_state("neel", 6), [Term("Z")], 2),
        (xxz(6, delta=0.7), named_state("neel", 6), [Term("X X"), Term("Y Y", -1)], 2),
        (xxz(6, delta=0.7), named_state("neel", 6), [Term("Z Z Z")], 2),
        (ising(6), named_state("plus", 6), [Term("Y", sites=[1])], 2),
        (ising(6), named_state("up", 6), [Term("Z", sites=[0]), Term("Z", -1, [5])], 2),
        (heisenberg(4, spin=1), named_state("neel", 4, spin=1), [Term("Sx", sites=[1])], 2),
        (xxz(6, delta=0.7), named_state("neel", 6), [Term("Z"), Term("Z Z", 1e-9)], 0),
        (xxz(6, delta=0.7, hx=1e-9), named_state("neel", 6), [Term("X", sites=[1])], 0),
        (ising(6), product_state("+y", 6), [Term("Y", sites=[1]), Term("X", sites=[2])], 0),
    ],
)
def test_symmetry_and_conservation_decide_what_they_should(H, state, terms, route):
    operator = op(H.length, *terms, spin=(H.dimension - 1) / 2)
    facts = Outright(H, state).facts(operator)
    assert facts.route == route
    assert route == 0 or abs(facts.value - truth(H, state, operator)) <= facts.error


def test_nothing_is_decided_wrongly_among_random_symmetric_cases():
    rng, decided = np.random.default_rng(0), 0
    words = ["X X", "Y Y", "Z Z", "X", "Z", "Y", "X Y", "Z I Z", "X Z X"]
    for _ in range(60):
        L = int(rng.integers(4, 6))
        H = op(L, *(Term(word, rng.choice([1, -1, 0.37])) for word in rng.choice(words, 3, False)))
        state = product_state(rng.choice(["+x", "-x", "+y", "+z", "-z"], 2).tolist(), L)
        outright = Outright(H, state)
        for word in rng.choice(words, 4, False):
            operator, tau = op(L, Term(word)), rng.choice([2.0, math.inf])
            if (facts := outright.facts(operator, tau)).route:
                decided += 1
                assert abs(facts.value - truth(H, state, operator, tau)) <= facts.error
    assert decided > 60


def test_only_an_uneven_state_has_anything_come_from_afar():
    H, edge = xxz(48, delta=0.5), op(48, Term("Z", sites=[0]))
    one_flip = product_state(["+z"] * 30 + ["-z"] + ["+z"] * 17, 48)
    states = named_state("domain_wall", 48), one_flip, named_state("neel", 48)
    far = [Outright(H, state).facts(edge).far for state in states]
    assert far == pytest.approx([1, 2 / 48, 0], abs=0.03)
    assert far[1] > 2 / 48
