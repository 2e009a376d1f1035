"""How opinions become one answer, on made-up evidence."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tadm_core.answers.figures import Figures, Rung, from_long_time
from tadm_core.answers.verdict import checked, verdict
from tadm_core.checks.outright import Facts
from tadm_core.checks.short import Sample

FACTS = Facts(0, 1.0, 1e-8, 1.0, mean=0.0, size=1.0, far=0.0, energy=1.0, slowest=0.5)
EXCESS = (0.3, 0.15, 0.08, 0.04)


def rungs(limit, slope=0.1):
    return [
        Rung("mpo_T-", 8 * 2**k, x, x**-1.1, 0.5 / x, limit + slope * x)
        for k, x in enumerate(EXCESS)
    ]


def chains(limit, slope=0.2, **more):
    return [Sample(sites, limit + slope / sites, 1e-7, **more) for sites in (4, 6, 8, 10, 12)]


def evidence(length=50, facts=FACTS, **parts):
    return Figures(length, 2, math.inf, facts, **parts).evidence()


def test_a_ladder_alone_is_unchecked_and_two_ladders_too():
    assert verdict(evidence(rungs=rungs(0.3))).check == "unchecked"
    assert verdict(evidence(rungs=rungs(0.3), operator_rungs=rungs(0.3))).check == "unchecked"


def test_routes_that_agree_confirm_each_other():
    found = verdict(evidence(rungs=rungs(0.3), samples=chains(0.3)))
    values, bars = np.array([*found.routes.values()]).T
    assert (found.check, found.note, len(values)) == ("confirmed", "", 2)
    assert values.min() <= found.value <= values.max()
    assert found.error < bars.max()


def test_a_contradiction_covers_both_values_and_names_them():
    given = evidence(rungs=rungs(0.8), samples=chains(0.0, slope=0))
    found = verdict(given)
    assert (found.check, found.value) == ("contradicted", 0)
    assert 0.8 < found.error < 0.9
    assert "0.8 ± " in found.note
    assert "up to times of about 12" in found.note
    assert "0 ± 0.002 at infinite time" in found.note
    ((ladder, values),) = given.ladders
    own = ladder.expectation(values, FACTS)
    assert own.error < 0.1 < 0.8 < checked([own], given)[0].error


def test_an_exact_value_stands_and_tells_of_the_plateau():
    found = verdict(evidence(facts=replace(FACTS, route=3, value=0.0), rungs=rungs(0.8, 0)))
    assert (found.value, found.error, found.check) == (0, 1e-8, "exact")
    assert found.note.startswith("0.8 up to times of about 12")
    assert found.note.endswith("; 0 at infinite time.")


@pytest.mark.parametrize("facts", [replace(FACTS, far=1.0), None])
def test_a_value_that_has_not_moved_gets_no_small_bar(facts):
    assert verdict(evidence(facts=facts, rungs=rungs(1.0, 1e-9))).error > 0.99


def test_a_large_q_is_not_exact_beside_a_slow_scale():
    rung = Rung("mpo_T-", 16, 0.5, 1e8, 1e4, 0.7)
    fast, slow = (verdict(evidence(6, replace(FACTS, slowest=s), rungs=[rung])) for s in (1, 1e-9))
    assert fast.error < 1e-5 < 1 < slow.error
    assert fast.check == "unchecked"


def test_levels_that_merge_only_by_rounding_are_not_called_exact():
    samples = [*chains(0.0, slope=0)[:3], Sample(10, 0.99, 1e-7, merged=1.0)]
    found = verdict(evidence(10, samples=samples))
    assert (found.check, found.value) == ("contradicted", 0)
    always = [replace(sample, merged=1.0) for sample in samples]
    assert verdict(evidence(10, samples=always)).check == "exact"


def test_a_long_run_on_the_whole_chain_outweighs_the_rest():
    run = [from_long_time(0.31, 0.001, 2000)]
    found = verdict(evidence(18, rungs=rungs(0.3), samples=chains(0.29), long_time=run))
    assert found.value == pytest.approx(0.31, abs=5e-4)
    assert found.route.startswith("long_time")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_answer_follows_the_unit_and_the_offset_of_the_operator(unit):
    def answer(unit, offset):
        facts = replace(FACTS, mean=offset, size=unit, error=1e-8 * unit)
        samples = [
            replace(s, value=offset + unit * s.value, error=unit * s.error) for s in chains(0.28)
        ]
        ladder = [replace(rung, value=offset + unit * rung.value) for rung in rungs(0.3)]
        found = verdict(evidence(facts=facts, rungs=ladder, samples=samples))
        return (found.value - offset) / unit, found.error / unit

    assert answer(unit, 100 * unit) == pytest.approx(answer(1, 0), rel=1e-4)


def test_without_any_route_there_is_a_reason():
    found = verdict(evidence(rungs=rungs(0.3)[:2]))
    assert math.isnan(found.value)
    assert "three values of D" in found.note
