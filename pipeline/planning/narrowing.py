"""For an accuracy or a budget: how high the ladders of one averaged operator are climbed."""

import math
from collections.abc import Mapping, Sequence

from pipeline.planning.points import Item
from pipeline.store.folder import Values
from tadm_core.operators.autocorrelation import enclosure
from tadm_core.operators.bounds import Side

__all__ = ["has_stalled", "width"]

_STALLED = 0.99
"""Two rungs that leave this share of a width end the climb."""


def width(found: Sequence[tuple[Item, Values]], tau: float, *, of_potential: bool) -> float:
    """The distance of the bounds, or the relative bar of the gauge potential if that is larger.

    `found` are all the items up to a rung, by rising D.
    """
    rows: Mapping[str, list[Values]] = {
        name: [values for item, values in found if item.row == name]
        for name in ("autocorrelation", "autocorrelation_lower", "mazur")
    }
    uppers, lowers, facts = rows.values()
    gap = min((each["bound"] for each in uppers), default=1.0)
    gap -= max((each["bound"] for each in (*lowers, *facts)), default=0.0)
    if not (of_potential and math.isfinite(tau) and uppers and lowers and facts):
        return float(gap)
    lower, upper = (
        Side(b, s[-1]["gain"], s[-1]["potential"]) for b, s in ((0, lowers), (gap, uppers))
    )
    norm = enclosure(lower, upper, tau, facts[0]["norm"])[1]
    return float(max(gap, norm.error / norm.value if upper.potential else 0.0))


def has_stalled(widths: Sequence[float]) -> bool:
    return len(widths) > 3 and widths[-1] > _STALLED * widths[-3]
