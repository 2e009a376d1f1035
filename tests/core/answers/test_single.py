"""`tadm_core.answer`, and how it spends its budget."""

import math

import numpy as np
import pytest

from benchmarks.long_chains.truth import known
from tadm_core import (
    AnswerWarning,
    InputError,
    Operator,
    Term,
    answer,
    estimate,
    heisenberg,
    ising,
    named_state,
    product_state,
    time_average,
    xxz,
)
from tadm_core.answers.case import Case
from tadm_core.answers.route import Step
from tadm_core.answers.strategy import Goal, choose
from tadm_core.answers.work import Work
from tadm_core.routes import ROUTES
from tadm_core.routes.bounds import Bounds
from tests.core import dense


def z(L, site=0, spin=0.5):
    return Operator.from_terms([Term("Sz", 1 / spin, [site])], L, spin=spin)


@pytest.fixture(scope="module")
def ledger():
    case = Case(ising(14), named_state("plus", 14), [z(14), z(14, 6)], exact_up_to=8)
    return Work(case, ROUTES).ledger


def spent(ledger, steps):
    return sum(map(ledger.seconds, steps))


def test_the_budget_is_kept_and_a_larger_one_goes_further(ledger):
    small, large = (choose(ledger, Goal(budget=budget)).steps for budget in (0.4, 2))
    assert spent(ledger, small) <= 0.4 < spent(ledger, large) <= 2
    assert max(step.level for step in large if step.route == "short_chains") == 8
    assert not any(step.route == "long_time" for step in large)
    assert choose(ledger, Goal(budget=0.4)).steps == small


def test_work_stops_once_the_accuracy_is_reached(ledger):
    course = choose(ledger, Goal(accuracy=0.5, budget=1e6))
    assert course.is_final
    assert spent(ledger, course.steps) < 2


def test_the_same_loop_narrows_the_bounds_of_an_operator():
    H, operator, tau = ising(6), z(6, 2), 2.0
    ledger = Work(Case(H, None, [operator], tau), [Bounds()]).ledger
    steps = choose(ledger, Goal(accuracy=0.02, budget=60)).steps
    (found,) = (each.verdict for each in ledger.evidence(steps))
    exact = np.trace(dense.averaged(H.to_dense(), operator.to_dense(), tau) @ operator.to_dense())
    assert abs(found.value - exact.real / 2**6) <= found.error / 2 < 0.01
    assert next(ledger.evidence(steps[:-1])).verdict.error > 0.02


@pytest.mark.slow
def test_a_state_vector_is_chosen_where_it_is_the_best_tool():
    (found,) = answer(ising(13), named_state("plus", 13), [z(13, 6)], accuracy=0.012, budget=30)
    assert "long_time" in found.route
    assert found.error < 0.012


@pytest.mark.parametrize(("spin", "tau"), [(0.5, math.inf), (0.5, 1.5), (1, math.inf)])
def test_a_short_chain_is_answered_exactly(spin, tau):
    H = heisenberg(5, spin=spin)
    state = (
        named_state("neel", 5, spin=spin) if spin == 1 else product_state([[0, 0, 0.5], "-z"], 5)
    )
    operator = z(5, 1, spin)
    (found,) = answer(H, state, [operator], budget=2, tau=tau)
    exact = np.trace(dense.averaged(H.to_dense(), dense.density(state), tau) @ operator.to_dense())
    assert found.check == "exact"
    assert abs(found.value - exact.real) <= found.error < 1e-6


def test_the_free_chains_of_another_program_are_matched():
    for case in known("independent")[7:]:
        ledger = Work(Case(*case.build()), ROUTES).ledger
        found = [each.verdict.value for each in ledger.evidence([Step("outright")])]
        assert found == pytest.approx(list(case.value.values()), abs=2e-8)


def test_an_interacting_wall_melts_although_no_rung_sees_it():
    with pytest.warns(AnswerWarning, match=r"0.9\d up to times of about .*; 0 at infinite time"):
        (found,) = answer(xxz(24, delta=0.5), named_state("domain_wall", 24), [z(24)], budget=4)
    assert abs(found.value) <= found.error < 0.01


def test_without_dense_methods_the_wall_gets_an_honest_bar():
    H, wall = xxz(24, delta=0.5), named_state("domain_wall", 24)
    (found,) = answer(H, wall, [z(24)], budget=2.5, exact_up_to=0)
    assert abs(found.value) <= found.error
    assert found.check == "unchecked"


def test_a_ladder_that_has_reached_tau_still_allows_for_a_front():
    L, tau = 10, 1.0
    H = Operator.from_terms([Term("Pup X", -1.5), Term("Pup")], L)
    seed = product_state(["+z"] + ["-z"] * (L - 1), L)
    (found,), (exact,) = (
        answer(H, seed, [z(L, -1)], tau=tau, budget=2, exact_up_to=n) for n in (0, L)
    )
    assert (found.time, exact.check) == (tau, "exact")
    assert exact.value > -0.995
    assert abs(found.value - exact.value) <= found.error


def test_an_estimate_is_widened_where_a_check_contradicts_it():
    H, state = ising(8, hx=0.1, hz=0), product_state([[0, 0, 1], *[[0, 0, 0]] * 7], 8)
    averages = [time_average(H, state, D=D) for D in (4, 8, 16)]
    found = estimate(averages, z(8))
    assert 0.9 < found.value <= found.error


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"operators": z(4)}, "as a list"),
        ({"operators": [z(5)]}, "different chains"),
        ({"hamiltonian": Operator.from_terms([Term("S+")], 4)}, "not Hermitian"),
        ({"state": z(4)}, "Expected a State"),
        ({"accuracy": 0}, "accuracy is 0"),
        ({"budget": "2 min"}, "budget is '2 min'"),
        ({"exact_up_to": -1}, "exact_up_to is -1"),
        ({"tau": 0}, "tau is 0"),
    ],
)
def test_bad_input_is_refused(change, words):
    given = {"hamiltonian": ising(4), "state": named_state("up", 4), "operators": [z(4)]}
    with pytest.raises(InputError, match=words):
        answer(**given | change)
