"""The coordinates of `--only`, `--redo` and `load_average`, checked against a campaign's axes."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipeline.campaign.errors import did_you_mean
from pipeline.campaign.reading.values import match, number
from pipeline.store.manifest import Where
from pipeline.words import parts_of
from tadm_core.errors import InputError

__all__ = ["Selection", "Selectors", "axis_value", "select"]

Selectors = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None
"""Such as ``"L=51,D=128,256"`` or ``{"L": 51, "D": [128, 256]}``, or a list of those."""


@dataclass(frozen=True, slots=True)
class Selection:
    """The union of some selectors, each the allowed values on some axes."""

    selectors: tuple[dict[str, list[Any]], ...] = ()

    def admits(self, where: Where) -> bool:
        """Whether nothing in `where` is ruled out; an axis that it lacks rules nothing out."""
        return not self.selectors or any(
            all(axis not in where or where[axis] in values for axis, values in selector.items())
            for selector in self.selectors
        )

    def values(self, axis: str, every: Sequence[Any]) -> list[Any]:
        """Give those values of an axis that are not ruled out."""
        return [value for value in every if self.admits({axis: value})]

    def names(self, where: Where) -> bool:
        """Whether `where` has every axis of a selector, with one of its values."""
        return any(
            all(where.get(axis) in values for axis, values in selector.items())
            for selector in self.selectors
        )


def select(option: str, given: Selectors, known: Callable[[], dict[str, list[Any]]]) -> Selection:
    """Read one selector or several, or raise `InputError`. `known` gives the campaign's axes."""
    selectors, axes = [], known() if given else {}
    for selector in [given] if isinstance(given, str | Mapping) else given or ():
        try:
            pairs = _pairs(selector) if isinstance(selector, str) else selector.items()
            allowed: dict[str, list[Any]] = {}
            for typed, values in pairs:
                if (axis := match(typed.strip(), axes)) is None:
                    raise InputError(f"there is no axis {typed!r}. {did_you_mean(typed, axes)}")
                allowed.setdefault(axis, []).extend(_values(axis, values, axes[axis]))
        except InputError as error:
            raise InputError(f"{option} {selector}: {error}") from None
        selectors.append(allowed)
    return Selection(tuple(selectors))


def axis_value(axis: str, typed: Any, values: list[Any]) -> Any:
    """Find the value of an axis that `typed` spells."""
    if all(isinstance(value, str) for value in values):
        found = match(str(typed), values)
    else:
        wanted = number(typed, infinite=True)
        nearest = min(values, key=lambda value: 0 if value == wanted else abs(value - wanted))
        found = nearest if math.isclose(nearest, wanted, rel_tol=1e-12) else None
    if found is None:
        shown = ", ".join(map(str, values[:12])) + (", ..." if len(values) > 12 else "")
        raise InputError(f"the campaign has no {axis} = {typed}. Choose from {shown or 'none'}.")
    return found


def _pairs(selector: str) -> Iterable[tuple[str, Any]]:
    for part in re.split(r",(?=\s*\w+\s*=)", selector):
        axis, equals, values = part.partition("=")
        if not equals:
            raise InputError("write axis=value, such as L=51,D=256.")
        yield axis, values


def _values(axis: str, typed: Any, values: list[Any]) -> list[Any]:
    if isinstance(typed, str) and typed not in values:
        typed = typed.split(",")
    several = isinstance(typed, Iterable) and not isinstance(typed, str)
    wanted = [*typed] if several else [typed]
    if axis == "operator":  # one that is not Hermitian is computed as its two parts
        is_split = {each: each not in values and parts_of(each)[0] in values for each in wanted}
        wanted = [p for each in wanted for p in (parts_of(each) if is_split[each] else [each])]
    return [axis_value(axis, each, values) for each in wanted]
