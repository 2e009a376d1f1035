"""Answers for one Hamiltonian and one state, in this process."""

import itertools
import math
import numbers
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Literal

from tadm_core.answers.figures import Figures, Rung, from_long_time
from tadm_core.answers.routes import Evidence, Opinion
from tadm_core.answers.strategy import (
    BONDS,
    DEFAULT_BUDGET,
    DURATIONS,
    OUTRIGHT,
    Goal,
    Step,
    Track,
    choose,
    default_sizes,
)
from tadm_core.answers.verdict import Answer, checked, joined, verdict
from tadm_core.average import time_average
from tadm_core.checks.outright import Facts, Outright
from tadm_core.checks.short import Sample, ShortChains, limits_of_size
from tadm_core.cost import estimate_rung
from tadm_core.errors import InputError
from tadm_core.extrapolation import Estimate
from tadm_core.models.decoding import as_terms
from tadm_core.models.energies import energies
from tadm_core.models.operator import Operator, hermitian_parts, on_site
from tadm_core.models.state import State, common_site
from tadm_core.reference import limits
from tadm_core.reference._inputs import check_operator, check_state, check_tau
from tadm_core.reference.long_time import long_time, long_time_cost
from tadm_core.result import Average
from tadm_core.solver.traits import traits_of

__all__ = ["AnswerWarning", "Work", "answer", "estimate"]

Found = Facts | Sample | Rung | Opinion


class AnswerWarning(UserWarning):
    """Routes contradict each other, or a plateau outlasts the rungs."""


@dataclass
class Work:
    """A `Ledger` that computes a step when it is first asked for."""

    hamiltonian: Operator
    state: State
    operators: Sequence[Operator]
    tau: float = math.inf
    exact_up_to: float = math.inf
    found: dict[Step, dict[int, Found]] = field(default_factory=dict)
    """What each step has given, by operator."""
    _tops: dict[int, Average] = field(default_factory=dict)
    _costs: dict[Step, tuple[float, float] | None] = field(default_factory=dict)

    @cached_property
    def _short(self) -> ShortChains:
        return ShortChains(self.hamiltonian, self.state, self.tau, pure=self.state.pure)

    @cached_property
    def tracks(self) -> list[Track]:
        length, dimension = self.hamiltonian.length, self.hamiltonian.dimension
        tracks: list[Track] = [
            [Step("short", size) for size in limits_of_size(length, dimension, self.exact_up_to)],
            [Step("state", D) for D in BONDS],
            *([Step("operator", D, index) for D in BONDS] for index in range(len(self.operators))),
        ]
        refusal = limits.why_not_applicable("long_time", length, dimension, pure=self.state.pure)
        if not refusal and length <= self.exact_up_to and math.isinf(self.tau):
            tracks.append([Step("long_time", duration) for duration in DURATIONS])
        return tracks

    def _method(self, step: Step) -> str:
        return "double_mps_T-" if step.route == "state" and self.state.pure else "mpo_T-"

    def cost(self, step: Step) -> tuple[float, float] | None:
        if step not in self._costs:
            if step.route == "short":
                self._costs[step] = self._short.cost(self.operators, step.level)
            elif step.route == "long_time":
                self._costs[step] = long_time_cost(self.hamiltonian, self.state, step.level)
            else:
                H, method = self.hamiltonian, self._method(step)
                target = self.state if step.route == "state" else self.operators[step.operator]
                traits = traits_of(H, target)
                cost = estimate_rung(H, method, step.level, tau=self.tau, target=traits)
                self._costs[step] = cost.gflop, cost.peak_bytes
        return self._costs[step]

    def status(self, step: Step) -> Literal["done"]:
        if step not in self.found:
            self.found[step] = self._perform(step)
        return "done"

    def sweeps(self, step: Step) -> int:
        rungs = (found for found in self.found[step].values() if isinstance(found, Rung))
        return max((rung.sweeps for rung in rungs), default=0)

    def _perform(self, step: Step) -> dict[int, Found]:
        H, state, operators = self.hamiltonian, self.state, self.operators
        if step.route == "outright":
            outright = Outright(H, state)
            return {index: outright.facts(each, self.tau) for index, each in enumerate(operators)}
        if step.route == "short":
            return dict(enumerate(self._short.samples(operators, step.level)))
        if step.route == "long_time":
            run = long_time(H, state, operators, duration=step.level / (energies(H).typical or 1))
            pairs = enumerate(zip(run.expectations, run.errors, strict=True))
            return {index: from_long_time(*pair, run.duration) for index, pair in pairs}
        average = self._tops[step.operator] = time_average(
            H,
            state if step.route == "state" else operators[step.operator],
            method=self._method(step),
            D=step.level,
            tau=self.tau,
            start=self._tops.get(step.operator),
        )
        if step.route == "operator":
            return {step.operator: _rung(average, average.expectation(state))}
        return {i: _rung(average, average.expectation(each)) for i, each in enumerate(operators)}

    def figures(self, steps: Sequence[Step]) -> list[Figures]:
        figures = [
            Figures(self.state.length, self.state.dimension, self.tau) for _ in self.operators
        ]
        for step in steps:
            self.status(step)
            for index, found in self.found[step].items():
                own = figures[index]
                if isinstance(found, Facts):
                    own.facts = found
                elif isinstance(found, Sample):
                    own.samples.append(found)
                elif isinstance(found, Opinion):
                    own.long_time.append(found)
                else:
                    (own.rungs if step.route == "state" else own.operator_rungs).append(found)
        return figures

    def evidence(self, steps: Sequence[Step]) -> list[Evidence]:
        return [figures.evidence() for figures in self.figures(steps)]

    def cheap_checks(self, gflop: float) -> list[Step]:
        """Those that go unasked with solves of this cost."""
        sizes = default_sizes(((step.level, self.cost(step)) for step in self.tracks[0]), gflop)
        return [OUTRIGHT, *(Step("short", size) for size in sizes)]


def _rung(average: Average, value: float) -> Rung:
    figures = average.norm_ratio, average.q_tau, average.resolved_time
    return Rung(average.method, average.D, *figures, value, average.sweeps)


def answer(
    hamiltonian: Operator,
    state: State,
    operators: Sequence[Operator],
    *,
    accuracy: float | None = None,
    budget: float = DEFAULT_BUDGET,
    exact_up_to: int | None = None,
    tau: float = math.inf,
) -> list[Answer]:
    """The time average of each operator in a state, by whichever routes serve it best.

    Args:
        accuracy: Stop when every error is below this.
        budget: Or when so many CPU seconds are spent, as the cost model counts them.
        exact_up_to: Use no state vector or dense matrix on more sites than this.
        tau: The averaging time, with weight exp(−|t|/τ)/2τ.
    """
    if isinstance(operators, Operator) or not operators:
        raise InputError("The operators must come as a list of at least one.")
    groups = [_parts(operator) for operator in operators]
    for operator in (hamiltonian, *itertools.chain(*groups)):
        check_operator(hamiltonian, operator)
    check_state(hamiltonian, state)
    check_tau(tau)
    for name, number in (("accuracy", 1 if accuracy is None else accuracy), ("budget", budget)):
        if not isinstance(number, numbers.Real) or not 0 < number < math.inf:
            raise InputError(f"{name} is {number!r}. Give a finite number above 0.")
    if exact_up_to is not None and not (
        isinstance(exact_up_to, numbers.Integral) and exact_up_to >= 0
    ):
        raise InputError(f"exact_up_to is {exact_up_to!r}. Give a number of sites, or 0 for none.")

    site = common_site(hamiltonian, state)
    H, *parts = (as_terms(on_site(each, site)) for each in itertools.chain([hamiltonian], *groups))
    work = Work(H, state, parts, tau, math.inf if exact_up_to is None else exact_up_to)
    steps, _ = choose(work, Goal(accuracy or 0.0, budget))
    found = map(verdict, work.evidence(steps))
    answers = [reduce(joined, itertools.islice(found, len(group))) for group in groups]
    for index, each in enumerate(answers):
        if each.note:
            warnings.warn(f"operator {index}: {each.note}", AnswerWarning, stacklevel=2)
    return answers


def _parts(operator: Operator) -> Sequence[Operator]:
    is_complex = isinstance(operator, Operator) and not operator.is_hermitian()
    return hermitian_parts(operator) if is_complex else [operator]


def estimate(averages: Sequence[Average], operator: Operator | State | None = None) -> Estimate:
    """⟨ρ̄|O⟩ for D → ∞ or, without an operator, the norm ratio.

    `averages` are of one state by one T− method, at three or better four values of D, each at least
    1.5 times the one before. They may be of one operator too; the second argument is then a state,
    and the value ⟨ρ₀|Ō⟩. Its bar is widened where the cheap checks, which take up to two seconds,
    contradict it.
    """
    cases = {
        (a.hamiltonian.fingerprint(), a.target.fingerprint(), a.method, a.tau) for a in averages
    }
    if len(cases) != 1:
        raise InputError(
            "Give averages of one state or operator, Hamiltonian, method and tau, at several D."
        )
    hamiltonian, target, tau = averages[0].hamiltonian, averages[0].target, averages[0].tau
    if operator is None:
        rungs = [_rung(average, 0.0) for average in averages]
        figures = Figures(target.length, target.dimension, tau, rungs=rungs)
        return figures.evidence().ladders[0][0].purity()
    state, observable = (target, operator) if isinstance(target, State) else (operator, target)
    if not isinstance(state, State) or not isinstance(observable, Operator):
        raise InputError(
            "Pass an Operator with averages of a state, and a State with an operator's."
        )
    check_operator(hamiltonian, observable)
    check_state(hamiltonian, state)
    work = Work(hamiltonian, state, [observable], tau)
    (figures,) = work.figures(work.cheap_checks(0.0))
    own = figures.rungs if state is target else figures.operator_rungs
    own += (_rung(average, average.expectation(operator)) for average in averages)
    evidence = figures.evidence()
    ((ladder, series),) = [*evidence.ladders, *evidence.operator_ladders]
    assert evidence.facts
    limit = ladder.expectation if state is target else ladder.of_operator
    return checked([limit(series, evidence.facts)], evidence)[0]
