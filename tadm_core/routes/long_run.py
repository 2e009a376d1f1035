"""The whole chain as a state vector, followed for a long time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tadm_core.answers.case import Case
from tadm_core.answers.facts import Setting
from tadm_core.answers.opinion import NotApplicable, Opinion, Trust
from tadm_core.answers.records import Record, column
from tadm_core.answers.route import Context, Route, Step
from tadm_core.checks.outright import Analysis
from tadm_core.cost import Cost
from tadm_core.models.energies import energies
from tadm_core.reference import limits
from tadm_core.reference.long_time import long_time, long_time_cost
from tadm_core.routes._plateaus import with_tunnelling

__all__ = ["LongRun", "Run", "run_opinion"]

_DURATIONS = tuple(500 * 4**level for level in range(6))
"""The durations of the runs, times the typical energy of a site."""
_FIRST_RUN = 0.01
"""A first run is expected to have this share of the operator's size as its bar."""
_NOTABLE = 0.02
"""A run is on a plateau if it misses the symmetric value by this share of the size."""
_CLEARLY = 4.0
"""It must also miss it by so many of its own bars."""


@dataclass(frozen=True)
class Run(Record):
    """The mean of one operator over one run."""

    row = "long_time"

    expectation: float = column(
        "expectation value over a long time", "<O> in a state vector, averaged"
    )
    error: float = column("error of long_time", "from how the parts of the run differ")
    duration: float = column("duration of long_time", "the time over which it has averaged")
    split_value: float | None = column(
        "value of long_time after tunnelling",
        "that of the operator's mean over the symmetries of H that the state lacks",
        default=None,
    )


def run_opinion(value: float, error: float, duration: float, setting: Setting) -> Opinion:
    """Give the opinion of a state vector of the whole chain."""
    label, span = f"long_time to t = {duration:.3g}", (setting.length, duration)
    return Opinion(LongRun.name, label, value, error, Trust.LONG_RUN, "duration", *span)


class LongRun(Route[Run]):
    """A level is a duration. Each run starts anew."""

    name = "long_time"
    record = Run
    summary = "long_time on the whole chain"

    def levels(self, case: Case) -> Sequence[int] | NotApplicable:
        if math.isfinite(case.tau):
            return NotApplicable("long_time is for infinite time only.")
        if case.length > case.exact_up_to:
            return NotApplicable(f"exact_up_to allows it on {case.exact_up_to} sites at most.")
        reason = limits.why_not_applicable(
            self.name, case.length, case.dimension, pure=case.is_pure
        )
        return NotApplicable(reason) if reason else _DURATIONS

    def cost(self, case: Case, step: Step) -> Cost:
        return long_time_cost(case.hamiltonian, case.state, case.operators, step.level)

    def run(self, case: Case, step: Step, context: Context) -> Iterator[tuple[int, Run]]:
        measured, twins = case.shared(Analysis).with_restored
        duration = step.level / (energies(case.hamiltonian).typical or 1.0)
        found = context.resumable(
            lambda resume, observer: long_time(
                case.hamiltonian,
                case.start,
                measured,
                duration=duration,
                resume=resume,
                observer=observer,
            )
        )
        for index, twin in enumerate(twins):
            figures = found.expectations[index], found.errors[index], found.duration
            yield index, Run(*figures, found.expectations[twin])

    def opinions(self, records: Sequence[Run], setting: Setting) -> Iterator[Opinion]:
        run = max(records, key=lambda run: run.duration)
        seen = run_opinion(run.expectation, run.error, run.duration, setting)
        least = max(_CLEARLY * run.error, _NOTABLE * setting.size)
        yield with_tunnelling(seen, run.split_value, run.duration, least)

    def expected_error(self, level: int, records: Sequence[Run], setting: Setting) -> float:
        now = max(records, key=lambda run: run.duration).error if records else math.inf
        return min(now / 2, _FIRST_RUN * setting.size)
