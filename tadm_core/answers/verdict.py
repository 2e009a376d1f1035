"""One answer from what the routes say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tadm_core.answers.routes import Evidence, Opinion, opinions
from tadm_core.calibration import BARS, Bars
from tadm_core.extrapolation import Estimate

__all__ = ["BY_DOUBT", "Answer", "checked", "joined", "verdict"]

_CONTRADICTION = 1.5
"""Two values contradict each other if they are further apart than so many of their joint bars."""
_TELLING = 0.15
"""A route whose bar is wider than this share of the operator's size confirms nothing."""
_NOTABLE = 0.05
"""A plateau is reported if it lies this share of the size away from the answer."""
_WEIGHTY = 0.05
"""A route is named if it has this share of the weight."""
BY_DOUBT = ("exact", "confirmed", "unchecked", "contradicted")
_LADDERS = ("state", "operator")


@dataclass(frozen=True, slots=True)
class Answer:
    """The time average of one operator. The truth lies within `error` nine times in ten."""

    value: Any
    """A float, or a complex number for an operator that is not Hermitian."""
    error: float
    route: str
    """What it rests on."""
    check: str
    """"exact"; "confirmed" or "contradicted" by an independent route; or "unchecked"."""
    note: str = ""
    """A contradiction or a plateau in plain words, or why there is no value."""
    routes: dict[str, tuple[Any, float]] = field(default_factory=dict)
    """The value and the bar of each route that had one."""


def joined(real: Answer, imaginary: Answer) -> Answer:
    """The complex answer from those for its two parts. It is checked as well as the weaker is."""
    parts = {"real part": real, "imaginary part": imaginary}
    routes = {
        route: (complex(x, imaginary.routes[route][0]), math.hypot(dx, imaginary.routes[route][1]))
        for route, (x, dx) in real.routes.items()
        if route in imaginary.routes
    }
    return Answer(
        complex(real.value, imaginary.value),
        math.hypot(real.error, imaginary.error),
        "; ".join(dict.fromkeys(filter(None, (real.route, imaginary.route)))),
        max(real.check, imaginary.check, key=BY_DOUBT.index),
        " ".join(f"{name}: {part.note}" for name, part in parts.items() if part.note),
        routes,
    )


def verdict(evidence: Evidence, bars: Bars = BARS) -> Answer:
    said = opinions(evidence, bars)
    if not said:
        return Answer(math.nan, math.nan, "", "unchecked", _why_none(evidence))
    first, size = said[0], evidence.size
    routes = {opinion.route: (opinion.value, opinion.error) for opinion in said}
    if first.kind == "exact":
        note = _plateau(said, first.value, first.error, evidence)
        return Answer(first.value, first.error, first.route, "exact", note, routes)

    values, errors = np.array([(each.value, max(each.error, 1e-300)) for each in said]).T
    weights = (errors.min() / errors) ** 2
    joint, weights = errors.min() / math.sqrt(weights.sum()), weights / weights.sum()
    value = float(values[0] + weights @ (values - values[0]))
    named = [said[i].route for i in np.argsort(-weights, kind="stable") if weights[i] > _WEIGHTY]
    route = " and ".join(named)

    pairs = [(a, b) for i, a in enumerate(said) for b in said[i + 1 :] if _contradict(a, b)]
    if pairs:
        trusted, other = pairs[0]
        if trusted.kind in ("pinned", "long_time") or trusted.time == math.inf:
            value, route = trusted.value, trusted.route
        error = trusted.error + max(abs(each.value - value) for pair in pairs for each in pair)
        note = _contradiction(trusted, other, evidence)
        return _within_range(Answer(value, error, route, "contradicted", note, routes), evidence)

    tension = math.sqrt(weights @ (values - value) ** 2)
    error = math.hypot(joint * (bars.together if len(said) > 1 else 1), tension)
    telling = [each.kind for each in said if each.error <= _TELLING * size]
    is_confirmed = len(telling) > 1 and any(kind not in _LADDERS for kind in telling)
    check = "confirmed" if is_confirmed else "unchecked"
    note = _plateau(said, value, error, evidence)
    return _within_range(Answer(value, error, route, check, note, routes), evidence)


def checked(estimates: Sequence[Estimate], evidence: Evidence) -> list[Estimate]:
    """The ladders' own opinions, with bars that reach any other route that contradicts them."""
    others = opinions(replace(evidence, ladders=(), operator_ladders=()))
    others = others[:1] if others and others[0].kind == "exact" else others

    def widened(estimate: Estimate) -> Estimate:
        own = Opinion("", estimate.value, estimate.error, math.nan, "state")
        gaps = [abs(o.value - own.value) + o.error for o in others if _contradict(o, own)]
        return replace(estimate, error=max(gaps)) if gaps else estimate

    return [widened(estimate) for estimate in estimates]


def _contradict(first: Opinion, second: Opinion) -> bool:
    return abs(first.value - second.value) > _CONTRADICTION * math.hypot(first.error, second.error)


def _within_range(answer: Answer, evidence: Evidence) -> Answer:
    if (facts := evidence.facts) is None:
        return answer
    value = min(max(answer.value, facts.mean - facts.size), facts.mean + facts.size)
    widest = facts.size + abs(value - facts.mean)
    return replace(answer, value=value, error=min(answer.error, widest + facts.error))


def _why_none(evidence: Evidence) -> str:
    reasons = [ladder.expectation(values).reason for ladder, values in evidence.ladders]
    own = min(
        reasons,
        key=lambda reason: reason.startswith("T+"),
        default="no rung is finished, or fits the budget",
    )
    return f"no check applies, and the ladder has no estimate: {own}"


def _shown(value: float, error: float, size: float) -> str:
    """With the digits that the bar supports, and at most four below the operator's size."""
    digits = 1 - math.floor(math.log10(max(error, 1e-3 * size, 1e-300)))
    return f"{round(value, digits) + 0.0:.10g}"


def _time(time: float) -> str:
    return f"{float(f'{time:.2g}'):g}"


def _end(evidence: Evidence) -> str:
    return "at infinite time" if math.isinf(evidence.tau) else f"at tau = {evidence.tau:g}"


def _plateau(said: list[Opinion], value: float, error: float, evidence: Evidence) -> str:
    """Tell of a route that has settled on another value, for lack of time."""
    size = evidence.size
    for each in said:
        seen, bar = each.plateau or (each.value, each.error)
        gap = min(abs(seen - value), abs(each.value - value))
        is_apart = gap > max(_CONTRADICTION * math.hypot(bar, error), _NOTABLE * size)
        if is_apart and each.time < evidence.tau:
            return (
                f"{_shown(seen, bar, size)} up to times of about {_time(each.time)}, from "
                f"{each.route}; {_shown(value, error, size)} {_end(evidence)}."
            )
    return ""


def _contradiction(trusted: Opinion, other: Opinion, evidence: Evidence) -> str:
    first, second = (
        f"{_shown(each.value, each.error, evidence.size)} ± {each.error:.2g}"
        for each in (trusted, other)
    )
    if math.isfinite(other.time) and other.time != evidence.tau:
        second += f" up to times of about {_time(other.time)}"
    if trusted.time == evidence.tau:
        first += f" {_end(evidence)}"
    elif math.isfinite(trusted.time):
        first += f" up to times of about {_time(trusted.time)}"
    said = f"{second}, from {other.route}; {first}, from {trusted.route}"
    return f"The routes contradict each other: {said}. The bar covers both."
