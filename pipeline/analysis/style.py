"""How figures look. Lines differ in marker and dashes or in brightness, never in colour alone."""

from collections.abc import Mapping
from typing import Any

from matplotlib import colormaps

from pipeline.analysis.slices import in_order
from tadm_core.methods import METHODS

__all__ = ["REFERENCES", "Style", "caption", "line_style", "plain"]

Style = dict[str, Any]

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""From the palette of Okabe and Ito. Black is left to the references."""
_MARKERS = "os^DvP<"
_DASHES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), ":")
_LONGEST_LABEL = 48

REFERENCES: dict[str, Style] = {
    "exact": {"linestyle": (0, (6, 2)), "marker": "x"},
    "lanczos": {"linestyle": (0, (1, 1)), "marker": "1"},
    "krylov": {"linestyle": (0, (1, 3)), "marker": "2"},
    "sampling": {"linestyle": (0, (3, 1, 1, 1, 1, 1)), "marker": "3"},
    "evolution": {"linestyle": (0, (5, 2, 1, 2)), "marker": "+"},
    "long_time": {"linestyle": (0, (8, 2, 1, 2, 1, 2)), "marker": "|"},
    "thermal": {"linestyle": (0, (2, 2)), "marker": "4"},
}


def line_style(where: Mapping[str, Any], index: int, count: int) -> Style:
    """Style one of `count` lines. A method looks the same in every figure."""
    if list(where) == ["D"] or count > len(_COLOURS) * 2:
        shade = colormaps["viridis"](0.85 * (1 - index / max(count - 1, 1)))
        return {"color": shade, "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "-"}
    if list(where) == ["method"]:
        label = where["method"]
        index = METHODS.index(label) if label in METHODS else len(METHODS) + ("T+" in label)
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def plain(label: str) -> str:
    """Keep a user's label from being read as mathematics, and from crowding out the figure."""
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 1] + "…"
    return label.replace("$", r"\$")


def caption(where: Mapping[str, Any]) -> str:
    """Spell coordinates, such as ``L = 13, plus``."""
    return ", ".join(
        plain(value) if isinstance(value := where[axis], str) else f"{axis} = {_number(value)}"
        for axis in in_order(where)
    )


def _number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:g}".replace("inf", "∞")
