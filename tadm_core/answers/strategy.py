"""Which steps to take for one Hamiltonian and state, to reach an accuracy within a budget.

The choice rests on modelled costs and on the results of earlier steps alone, never on a clock. It
can therefore be replayed from stored results, and always comes out the same.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from tadm_core.answers.routes import Evidence, Opinion, opinions
from tadm_core.answers.verdict import Answer, verdict

__all__ = [
    "BONDS",
    "DEFAULT_BUDGET",
    "DURATIONS",
    "OUTRIGHT",
    "Goal",
    "Ledger",
    "Step",
    "Track",
    "choose",
    "default_sizes",
    "harder",
    "seconds",
]

DEFAULT_BUDGET = 600.0
BONDS = tuple(4 * 2**rung for rung in range(11))
DURATIONS = tuple(500 * 4**level for level in range(6))
"""Of `long_time` on the whole chain, times the typical energy of a site."""

_GFLOP_PER_SECOND = 25.0
"""Of the core on which a budget is counted."""
_MOST_BYTES = 4 * 2**30
_FREE_SECONDS, _FREE_SHARE = 2.0, 0.1
"""What checks may cost unasked: this for a case, or this share of its solves."""
_STATE_TRIAL, _OPERATOR_TRIAL, _TRIAL_SHARE = 3, 2, 0.2
"""Ladders are tried with so many rungs; those of operators for at most this share of the budget."""
_WORTHWHILE, _PRICE = 0.01, 0.3
"""A step must promise to narrow some bar by the first share, plus the second times its share of
the budget."""
_PATIENCE = 0.05
"""This share of the budget is added to each cost, so that small gains do not use it up."""
_USUAL_SWEEPS, _HARDER = 5.5, 1.5
"""The cost model holds if the rung below took so many sweeps. More of them, as a cold state needs,
are also longer ones, so the cost grows as this power of their number."""
_SECOND_OPINION, _PROMISING = 0.03, 0.3
"""A rung that may confirm an unchecked answer counts as the first gain. An operator's rung may, if
its expected bar is below the second share of the size."""
_FASTEST_RISE = 8.0
"""Of q from one rung to the next, as far as it is counted on."""
_NEXT_SIZE, _FIRST_RUN = 0.75, 0.01
"""The expected bar of a larger short chain over the last, and of a first `long_time` over the
operator's size."""


class Step(NamedTuple):
    """One piece of work. `level` is a bond dimension, a number of sites or a duration."""

    route: Literal["outright", "short", "state", "operator", "long_time"]
    level: int = 0
    operator: int = -1


OUTRIGHT = Step("outright")
Track = Sequence[Step]
"""The steps of one route, in the order in which they build on each other."""


@dataclass(frozen=True, slots=True)
class Goal:
    accuracy: float = 0.0
    budget: float = DEFAULT_BUDGET


class Ledger(Protocol):
    """The work on one case: what it would cost, and what it has given."""

    @property
    def tracks(self) -> Sequence[Track]: ...

    def cost(self, step: Step) -> tuple[float, float] | None:
        """GFLOP and peak bytes; None for a step that has nothing to give and is passed over."""

    def status(self, step: Step) -> Literal["done", "pending", "failed"]: ...

    def sweeps(self, step: Step) -> int:
        """How many a step that is done has taken; 0 if it is no rung."""

    def evidence(self, steps: Sequence[Step]) -> list[Evidence]:
        """For each operator, from these steps and no others."""


def seconds(cost: tuple[float, float]) -> float:
    """What a step counts in a budget."""
    return cost[0] / _GFLOP_PER_SECOND if cost[1] <= _MOST_BYTES else math.inf


def harder(sweeps: int) -> float:
    """The factor on a rung's modelled cost, if the rung below it took so many sweeps."""
    return float(max(sweeps / _USUAL_SWEEPS, 1) ** _HARDER)


def default_sizes(
    costs: Iterable[tuple[int, tuple[float, float] | None]], gflop: float
) -> list[int]:
    """The short chains that go with solves of this cost, from rising sizes with their costs."""
    left, sizes = max(_FREE_SECONDS, _FREE_SHARE * gflop / _GFLOP_PER_SECOND), []
    for size, cost in costs:
        if cost:
            if (left := left - seconds(cost)) < 0:
                break
            sizes.append(size)
    return sizes


def choose(ledger: Ledger, goal: Goal) -> tuple[list[Step], bool]:
    """The steps taken so far and those that are due, and whether nothing more will follow."""
    course = _Course(ledger, goal)
    course.open()
    if course.is_waiting():
        return course.steps, False
    course.try_operators()
    while not course.is_waiting():
        if not course.advance():
            return course.steps, True
    return course.steps, False


class _Course:
    def __init__(self, ledger: Ledger, goal: Goal) -> None:
        self._ledger, self._goal, self._left = ledger, goal, goal.budget
        self._tracks = [track for track in ledger.tracks if track]
        self.steps = [OUTRIGHT]

    def is_waiting(self) -> bool:
        return any(self._ledger.status(step) == "pending" for step in self.steps)

    def _ahead(self, track: Track) -> Iterable[tuple[Step, float]]:
        for step in track:
            if step not in self.steps:
                if cost := self._ledger.cost(step):
                    yield step, seconds(cost)
            elif self._ledger.status(step) == "failed":
                return

    def _take(self, step: Step, cost: float) -> None:
        self.steps.append(step)
        self._left -= cost

    def _try(self, track: Track, most: int, allowed: float) -> None:
        for step, cost in itertools.islice(self._ahead(track), most):
            if (allowed := allowed - cost) < 0 or cost > self._left:
                return
            self._take(step, cost)

    def open(self) -> None:
        for track in self._tracks:
            if track[0].route == "short":
                self._try(track, len(track), min(_FREE_SECONDS, self._goal.budget / 2))
            elif track[0].route == "state":
                self._try(track, _STATE_TRIAL, self._goal.budget / 2)

    def try_operators(self) -> None:
        """Where the state's ladder is blind, the operator's may not be."""
        unmet = self._unmet()
        tracks = [t for t in self._tracks if t[0].route == "operator" and t[0].operator in unmet]
        allowed = _TRIAL_SHARE * self._goal.budget
        for track in sorted(tracks, key=lambda track: -unmet[track[0].operator][1].error):
            trial = list(itertools.islice(self._ahead(track), _OPERATOR_TRIAL))
            if (cost := sum(cost for _, cost in trial)) <= min(allowed, self._left):
                allowed -= cost
                self._try(track, _OPERATOR_TRIAL, math.inf)

    def _unmet(self) -> dict[int, tuple[Evidence, Answer]]:
        """The evidence and the answer of each operator that needs more work."""
        done = [step for step in self.steps if self._ledger.status(step) == "done"]
        unmet = {}
        for index, evidence in enumerate(self._ledger.evidence(done)):
            answer = verdict(evidence)
            is_enough = answer.error < self._goal.accuracy and answer.check != "contradicted"
            if answer.check != "exact" and not is_enough and evidence.size:
                error = answer.error if math.isfinite(answer.error) else 2 * evidence.size
                unmet[index] = evidence, replace(answer, error=error)
        return unmet

    def advance(self) -> bool:
        """Take the step that promises the most for its cost, if any is worth it."""
        unmet = self._unmet()
        said = {index: opinions(evidence) for index, (evidence, _) in unmet.items()}
        best: tuple[float, Step, float] | None = None
        for track in self._tracks if unmet else ():
            step, cost = next(iter(self._ahead(track)), (OUTRIGHT, math.inf))
            for below in [each for each in track if each in self.steps][-1:]:
                cost *= harder(self._ledger.sweeps(below))
            if cost <= self._left:
                gains = [
                    _gain(step, evidence, answer, said[index])
                    for index, (evidence, answer) in unmet.items()
                    if step.operator in (-1, index)
                ]
                merit = sum(gains) / (cost + _PATIENCE * self._goal.budget)
                least = _WORTHWHILE + _PRICE * cost / self._goal.budget
                if max(gains, default=0) > least and (best is None or merit > best[0]):
                    best = merit, step, cost
        if best:
            self._take(*best[1:])
        return best is not None


def _gain(step: Step, evidence: Evidence, answer: Answer, said: list[Opinion]) -> float:
    """The share by which a step is expected to narrow a bar."""
    error, is_unchecked = answer.error, answer.check == "unchecked"
    kinds = ("short", "pinned") if step.route == "short" else (step.route,)
    own = next((each for each in said if each.kind in kinds), None)
    now = own.error if own else math.inf
    if step.route == "short" and step.level >= evidence.length:
        return 1.0
    if step.route == "long_time":
        then = min(now / 2, _FIRST_RUN * evidence.size)
    elif step.route == "short":
        then = now if own and own.kind == "pinned" else min(now * _NEXT_SIZE, evidence.size)
    else:
        ladders = evidence.ladders if step.route == "state" else evidence.operator_ladders
        qualities = (each.q_tau for each, _ in ladders if not each.method.endswith("+"))
        tops = [q[np.isfinite(q)][-2:] for q in qualities if np.isfinite(q).any()] or [np.ones(1)]
        rise = min(max(float(q[-1] / q[0]) for q in tops), _FASTEST_RISE)
        # A bar falls as q rises, and a first one is about the operator's size over q.
        then = (now if own else evidence.size / max(q[-1] for q in tops)) / rise
    # Weights add, and this route's rises from 1/now² to 1/then².
    added = (error / max(then, 1e-300)) ** 2 - (error / now) ** 2 if then < now else 0.0
    could_confirm = step.route == "state" or then < _PROMISING * evidence.size
    is_second_opinion = is_unchecked and step.route in ("state", "operator") and could_confirm
    return max(1 - 1 / math.sqrt(1 + added), _SECOND_OPINION * is_second_opinion)
