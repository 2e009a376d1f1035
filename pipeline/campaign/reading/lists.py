"""Numeric axes: lists whose entries may be `range(…)`, `linspace(…)` or `geomspace(…)`."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pipeline.campaign.errors import Refusal, quoted
from pipeline.campaign.limits import MAX_VALUES
from pipeline.campaign.reading.expressions import SPANS, plain_signs
from pipeline.campaign.reading.values import at, listed, number

__all__ = ["axis", "is_list"]

_T = TypeVar("_T", int, float)
_CALL = re.compile(rf"\s*({'|'.join(SPANS)})\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)
_EXAMPLES = {
    "range": "(100) or range(8, 17, 4)",
    "linspace": "(0, 1, 5)",
    "geomspace": "(1, 100, 3)",
}
_DIGITS = 14
"""Values are rounded to so many, so that 0.3 selects what was meant by it."""


def is_list(raw: Any) -> bool:
    return isinstance(raw, list | tuple) or _call(raw) is not None


def axis(read: Callable[[Any], _T], raw: Any) -> tuple[_T, ...]:
    """Read the values of an axis, sorted and each once."""
    values: list[_T] = []
    for position, entry in enumerate(listed(raw)):
        with at(position):
            call = _call(entry)
            values += map(read, _span(*call) if call else [entry])
            if len(values) > MAX_VALUES:
                raise Refusal(f"the list has more than {MAX_VALUES:,} values. Shorten it.")
    if not values:
        raise Refusal("the list is empty. Give at least one value.")
    return tuple(sorted(set(values)))


def _call(raw: Any) -> tuple[str, list[str]] | None:
    found = _CALL.fullmatch(plain_signs(raw)) if isinstance(raw, str) else None
    if found is None:
        return None
    depth = 0
    for letter in found[2]:
        if (depth := depth + (letter == "(") - (letter == ")")) < 0:
            return None  # the first bracket closes before the end
    return found[1].lower(), found[2].split(",")


def _span(name: str, typed: list[str]) -> list[float]:
    call = quoted(f"{name}({','.join(typed)})")
    mend = f"Write it as in {name}{_EXAMPLES[name]}, with decimal points."
    if not (len(typed) == 3 or (name == "range" and len(typed) < 3)) or not typed[0].strip():
        raise Refusal(f"{call} has the wrong number of arguments. {mend}")
    arguments = [number(each) for each in typed]
    if name == "range":
        if not all(each.is_integer() and abs(each) < 2**53 for each in arguments):
            raise Refusal(
                f"{call} takes whole numbers. For others use linspace(first, last, count)."
            )
        if arguments[2:] == [0]:
            raise Refusal(f"{call} has the step 0. {mend}")
        steps = range(*map(int, arguments))
        if not steps:
            raise Refusal(f"{call} is empty. As in Python, it stops before its second number.")
        if len(steps) > MAX_VALUES:
            raise Refusal(f"{call} has more than {MAX_VALUES:,} values. Shorten it.")
        return list(steps)
    first, last, count = arguments
    if not count.is_integer() or not 2 <= count <= MAX_VALUES:
        cause = f"the third number of {call} is the count of values, from 2 to {MAX_VALUES:,}."
        raise Refusal(f"{cause} {mend}")
    if name == "geomspace" and first * last <= 0:
        raise Refusal(f"{call} would pass through 0. Give two ends of one sign, or use linspace.")
    values = getattr(np, name)(first, last, int(count))
    if name == "linspace":
        values[np.abs(values) < 10.0**-_DIGITS * abs(last - first)] = 0
    return [first, *(float(f"{each:.{_DIGITS}g}") for each in values[1:-1]), last]
