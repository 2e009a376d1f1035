"""The axes of a campaign's cube, with their values."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pipeline.campaign.campaign import Campaign
from pipeline.planning.pricing import Pricing
from pipeline.quantities.routes import stored_records
from pipeline.store.manifest import Where
from tadm_core.measures.tables import INFINITE_SITES

__all__ = ["Extent", "inner_axes", "outer_axes"]


@dataclass(frozen=True, slots=True)
class Extent:
    """How far the axes reach that an accuracy or a budget leaves open."""

    axes: Mapping[str, int] = field(default_factory=dict)
    """The highest value on each axis of levels."""
    level: Callable[[str, Where], int | None] = lambda row, where: None
    """The level that a cell shows of a row that has no such axis, if the case has taken one."""


def outer_axes(
    campaign: Campaign, places: Iterable[Where], extent: Extent, pricing: Pricing
) -> dict[str, list[Any]]:
    """Give the axes along which the cases at these places, and their steps, are laid out."""
    cases = {pricing.key(where): where for where in places}
    levels: dict[str, set[int]] = defaultdict(set)
    for record in stored_records():
        if axis := record.axis:
            levels[axis.name].update(*(pricing.levels(record, where) for where in cases.values()))
    axes: dict[str, Any] = {
        **campaign.model_axes,
        "L": campaign.lengths,
        "tau": campaign.taus,
        "state": campaign.states,
        "operator": campaign.operators,
        "method": campaign.methods,
        "D": campaign.bond_dimensions,
        **{name: sorted(own) for name, own in levels.items()},
    }
    axes |= {name: [n for n in axes[name] if n <= most] for name, most in extent.axes.items()}
    return {name: list(values) for name, values in axes.items() if values is not None}


def inner_axes(campaign: Campaign) -> dict[str, list[Any]]:
    """Give the axes within one result, such as the sites of a profile."""
    L = max(INFINITE_SITES if math.isinf(each) else int(each) for each in campaign.lengths)
    local_states = campaign.dimension ** (len(campaign.spec.local_sites) or 1)
    return {
        "row": list(range(local_states)),
        "column": list(range(local_states)),
        "component": list(campaign.site.components),
        "site": list(range(L)),
        "other_site": list(range(L)),
        "bond": list(range(L - 1)),
        "doubled_bond": list(range(2 * L - 1)),
    }
