"""What each route says of one value, from plain numbers."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tadm_core.calibration import BARS, Bars
from tadm_core.checks.outright import ROUTES, Facts
from tadm_core.checks.short import Sample
from tadm_core.extrapolation import Estimate, Ladder
from tadm_core.networks.train import Array

__all__ = ["Evidence", "Kind", "Opinion", "opinions"]

Kind = Literal["exact", "pinned", "long_time", "short", "operator", "state"]
"""From the route that is trusted most to the one that is trusted least. Short chains are "pinned"
if they all give the same value, as they do where H has a symmetry and no degenerate levels."""

_EXACT = 1e-4
"""An exact method whose rounding is above this share of the operator's size is not called so."""
_AGREE, _PINNED = 1e-6, 2e-3
"""Short chains agree to the first share of the size; the long one may then differ by the second."""
_WEAK, _BROKEN = 1e-3, 0.25
"""A process this much slower than the typical one may mix the levels of a long chain, but not of a
short one. What it then does to a conservation law can move a value by this share of its size."""
_MERGED, _JUMP = 0.01, 0.1
"""Levels that hold this weight merge only on longer chains, and the value jumps by this share:
their splitting has fallen below rounding, and the value is a plateau."""


@dataclass(frozen=True, slots=True)
class Opinion:
    """What one route says. `time` is that over which it has averaged."""

    route: str
    value: float
    error: float
    time: float
    kind: Kind
    plateau: tuple[float, float] | None = None
    """Of a ladder: its top rung's value, and the bar that ignores what comes from afar."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """All that is known of one expectation value."""

    length: int
    tau: float = math.inf
    facts: Facts | None = None
    ladders: Sequence[tuple[Ladder, Array]] = ()
    """Those of the state, each with the value on its rungs."""
    operator_ladders: Sequence[tuple[Ladder, Array]] = ()
    samples: Sequence[Sample] = ()
    exact: float = math.nan
    """From the reference of that name."""
    long_time: Sequence[Opinion] = ()
    """From references that follow the whole chain for a long time."""

    @property
    def size(self) -> float:
        return self.facts.size if self.facts else 1.0


def opinions(evidence: Evidence, bars: Bars = BARS) -> list[Opinion]:
    """The best of each kind, from the most trusted to the least."""
    facts, best = evidence.facts, dict[Kind, Opinion]()
    found = [*_outright(evidence), *_of_samples(evidence, bars), *evidence.long_time]
    found += [*_of_ladders(evidence, "operator", bars), *_of_ladders(evidence, "state", bars)]
    for opinion in found:
        if opinion.kind == "exact" and facts and opinion.error > _EXACT * facts.size + facts.error:
            opinion = replace(opinion, kind="long_time")
        rival = best.get(opinion.kind)
        if rival is None or (opinion.error < rival.error and opinion.kind != "exact"):
            best[opinion.kind] = opinion
    order: tuple[Kind, ...] = ("exact", "pinned", "long_time", "short", "operator", "state")
    return [best[kind] for kind in order if kind in best]


def _outright(evidence: Evidence) -> Iterator[Opinion]:
    if (facts := evidence.facts) and facts.route:
        is_sharp = facts.is_conserved or facts.error <= _EXACT * facts.size + 1e-13 * abs(
            facts.mean
        )
        kind: Kind = "exact" if is_sharp else "long_time"
        yield Opinion(ROUTES[facts.route], facts.value, facts.error, evidence.tau, kind)


def _of_ladders(evidence: Evidence, kind: Kind, bars: Bars) -> Iterator[Opinion]:
    facts = evidence.facts

    def limit(ladder: Ladder, values: Array, facts: Facts | None) -> Estimate:
        if kind == "state":
            return ladder.expectation(values, facts, bars)
        return ladder.of_operator(values, facts, bars) if facts else Estimate(math.nan, math.nan)

    for ladder, values in evidence.ladders if kind == "state" else evidence.operator_ladders:
        found = limit(ladder, values, facts)
        if math.isfinite(found.value):
            top = np.flatnonzero(np.isfinite(values))[-1]
            near = limit(ladder, values, replace(facts, far=0.0)) if facts and facts.far else found
            yield Opinion(
                f"the {kind}'s ladder ({ladder.method}, D ≤ {ladder.D[top]:.0f})",
                found.value,
                found.error,
                math.nan if ladder.time is None else float(ladder.time[top]),
                kind,
                (float(values[top]), near.error),
            )


def _of_samples(evidence: Evidence, bars: Bars) -> Iterator[Opinion]:
    size, length = evidence.size, evidence.length
    samples = sorted({s.sites: s for s in evidence.samples if s.sites}.values(), key=_sites)
    if math.isfinite(evidence.exact) and not any(_is_exact(s, length) for s in samples):
        error = 1e-7 * size + 1e-14 * abs(evidence.exact)
        merged = float(_agree([s for s in samples if s.duration == math.inf], size))
        samples = [s for s in samples if s.sites < length]
        samples.append(Sample(length, evidence.exact, error, merged=merged))
    samples, plateaus = _without_false_degeneracy(samples, size)
    for sample in (*samples, *plateaus):
        if _is_exact(sample, length) and sample not in plateaus:
            yield Opinion(
                "exact diagonalisation", sample.value, sample.error, evidence.tau, "exact"
            )
        elif sample.sites == length:
            time = sample.duration
            if time == math.inf:  # up to which rounding lets levels be told apart
                time = 1e13 / (length * (evidence.facts.energy if evidence.facts else 1.0))
            yield Opinion("a state vector", sample.value, sample.error, time, "long_time")

    samples = [sample for sample in samples if sample.sites < length]
    if len(samples) < 2 or evidence.facts is None:
        return
    exact = [sample for sample in samples if sample.duration == math.inf]
    kind: Kind = "short"
    if samples[-1].windows:
        value, error = _of_windows(samples, evidence.facts, evidence.tau, bars)
    elif _agree(exact, size):
        kind, samples, value, error = "pinned", exact, exact[-1].value, _PINNED * size
    else:
        value, error = _fitted(samples, length, size, bars)
    if kind == "short" and math.isinf(evidence.tau) and evidence.facts.energy:
        weakness = evidence.facts.slowest / (_WEAK * evidence.facts.energy)
        error = math.hypot(error, _BROKEN * size / (1 + weakness**2))
    name = "windows" if samples[-1].windows else "short chains"
    error = math.hypot(error, samples[-1].error)
    # A window has ends of its own, so what it does at late times need not be what the chain does.
    time = math.nan if samples[-1].windows else evidence.tau
    yield Opinion(f"{name} of up to {samples[-1].sites} sites", value, error, time, kind)


def _sites(sample: Sample) -> int:
    return sample.sites


def _is_exact(sample: Sample, length: int) -> bool:
    return sample.sites == length and sample.duration == math.inf


def _agree(samples: Sequence[Sample], size: float) -> bool:
    """Whether the longest three give one value."""
    return len(samples) >= 3 and np.ptp([s.value for s in samples[-3:]]) <= _AGREE * size


def _without_false_degeneracy(samples: list[Sample], size: float) -> tuple[list[Sample], ...]:
    """Part the samples that can be believed from those that only show a plateau."""
    for index, (shorter, longer) in enumerate(itertools.pairwise(samples), 1):
        is_new = shorter.merged < _MERGED < longer.merged and not longer.windows
        jump = _AGREE if _agree(samples[:index], size) else _JUMP
        if is_new and abs(longer.value - shorter.value) > jump * size:
            return samples[:index], samples[index:]
    return samples, []


def _fitted(samples: list[Sample], length: int, size: float, bars: Bars) -> tuple[float, float]:
    """The line a + b/ℓ through the short chains, read off at the long one."""
    sites, values = np.array([(sample.sites, sample.value) for sample in samples]).T
    weights = (sites / sites[-1]) ** bars.short_weight
    weights /= weights.sum()
    centre, mean = weights @ (1 / sites), weights @ values
    x, y = 1 / sites - centre, values - mean
    slope = (weights @ (x * y)) / (weights @ x**2)
    scatter = math.sqrt(weights @ (y - slope * x) ** 2) if len(samples) > 2 else abs(y[0])
    gap = 1 / sites[-1] - 1 / length
    error = math.hypot(
        bars.short_scatter * scatter,
        bars.short_trend * slope * gap,
        bars.short_floor * size * math.sqrt(gap) / sites[-1],
    )
    return float(mean + bars.short_slope * slope * (1 / length - centre)), error


def _of_windows(samples: list[Sample], facts: Facts, tau: float, bars: Bars) -> tuple[float, float]:
    sites, steps = samples[-1].sites, np.diff([sample.value for sample in samples[-3:]])
    # The weight of the times at which a signal from outside the window can have reached its middle.
    late = math.exp(-sites / (4 * facts.energy * tau)) if facts.energy else 0.0
    floor = facts.size * late * (bars.window_floor / sites + facts.far)
    change = bars.window_step * math.sqrt(np.mean(steps**2))
    return samples[-1].value, math.hypot(change, floor)
