"""From the plain numbers that the steps of one case have given, to the evidence on a value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tadm_core.answers.routes import Evidence, Opinion
from tadm_core.checks.outright import Facts
from tadm_core.checks.short import Sample
from tadm_core.extrapolation import Ladder
from tadm_core.networks.train import Array

__all__ = ["Figures", "Rung", "from_long_time"]


@dataclass(frozen=True, slots=True)
class Rung:
    """One solve, with the expectation value of one operator."""

    method: str
    D: int
    norm_ratio: float
    q_tau: float
    time: float
    value: float
    sweeps: int = 0


def from_long_time(value: float, error: float, duration: float) -> Opinion:
    return Opinion(f"long_time to t = {duration:.3g}", value, error, duration, "long_time")


@dataclass(slots=True)
class Figures:
    """Those of one operator, as they come in."""

    length: int
    dimension: int
    tau: float
    facts: Facts | None = None
    rungs: list[Rung] = field(default_factory=list)
    operator_rungs: list[Rung] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    exact: float = math.nan
    long_time: list[Opinion] = field(default_factory=list)

    def evidence(self) -> Evidence:
        longest = sorted(self.long_time, key=lambda opinion: opinion.time)[-1:]
        ladders = self._ladders(self.rungs), self._ladders(self.operator_rungs)
        return Evidence(
            self.length, self.tau, self.facts, *ladders, self.samples, self.exact, longest
        )

    def _ladders(self, rungs: Sequence[Rung]) -> list[tuple[Ladder, Array]]:
        ladders, log_states = [], self.length * math.log(self.dimension)
        for method in dict.fromkeys(rung.method for rung in rungs):
            own = [
                (r.D, r.norm_ratio, r.q_tau, r.time, r.value) for r in rungs if r.method == method
            ]
            D, norm_ratio, q_tau, time, values = np.array(sorted(own)).T
            ladder = Ladder(D, norm_ratio, q_tau, log_states, self.tau, method, time, self.length)
            ladders.append((ladder, values))
        return ladders
