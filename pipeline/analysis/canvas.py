"""Spreads the dimensions of some curves over lines and panels, and labels them."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from pipeline.analysis.style import Style, caption, line_style
from tadm_core.errors import InputError

__all__ = ["Canvas", "Line", "Panels"]

Panels: TypeAlias = Axes | NDArray[Any]
"""The axes of a single panel, or a flat array of them."""

_MOST_PANELS = 24
_MOST_KEYS = 12
_PANEL_INCHES = (3.7, 2.7)


@dataclass(frozen=True, slots=True)
class Line:
    axes: Axes
    data: xr.Dataset
    """What is left of the curves once panel and line are chosen."""
    where: dict[str, Any]
    """What tells it from the other lines of its panel."""
    style: Style
    place: float
    """Its place among the lines, between −1/2 and 1/2, to keep error bars apart."""


class Canvas:
    """One line for each finished `value` along `x`. Dimensions that `hue` leaves become panels."""

    def __init__(self, curves: xr.Dataset, x: str, hue: Sequence[str], ax: Axes | None) -> None:
        finished = curves["value"].notnull()
        dims = [str(dim) for dim in finished.dims if dim != x]
        present = {
            dim: np.flatnonzero(finished.any([d for d in finished.dims if d != dim]))
            for dim in dims
        }
        curves = curves.isel(present)
        varying = [dim for dim in dims if curves.sizes[dim] > 1]
        by_line = [dim for dim in varying if ax is not None or dim in hue]
        by_panel = [dim for dim in varying if dim not in by_line]
        curves = curves.squeeze([dim for dim in dims if curves.sizes[dim] == 1])
        constant = {str(name): c.item() for name, c in curves["value"].coords.items() if not c.ndim}

        panels = list(itertools.islice(_parts(curves, by_panel), _MOST_PANELS + 1))
        if len(panels) > _MOST_PANELS:
            raise InputError(
                f"this would take more than {_MOST_PANELS} panels. Select values of "
                f"{', '.join(by_panel)}, as in {by_panel[0]}={curves[by_panel[0]][0].item()!r}, "
                "or name more dimensions in `hue`."
            )
        self._is_own = ax is None
        self._keys: dict[str, Style] = {}
        columns = _columns(len(panels), curves.sizes[by_panel[-1]] if by_panel else 1)
        self.panels = _new_panels(len(panels), columns) if ax is None else [ax]
        self._constant, self._columns = caption(constant), columns
        count = math.prod(curves.sizes[dim] for dim in by_line)
        self.lines: list[Line] = []
        for axes, (_, place, panel) in zip(self.panels, panels, strict=False):
            axes.set_title(textwrap.fill(caption(place), 44), fontsize="medium")
            for index, where, data in _parts(panel, by_line):
                style = line_style(where, index, count)
                self.lines.append(Line(axes, data, where, style, (index + 0.5) / count - 0.5))
        labelled = {caption(line.where): line for line in self.lines if line.where}
        ordered = sorted(labelled.items(), key=lambda entry: entry[1].place)
        for label, line in ordered[:: math.ceil(len(ordered) / _MOST_KEYS) or 1]:
            self.explain(label, line.style)

    def explain(self, label: str, style: Style) -> None:
        """Add an entry to the legend, unless it is there."""
        self._keys.setdefault(label, style)

    def finish(self, xlabel: str, ylabel: str, remark: str = "") -> Panels:
        for index, axes in enumerate(self.panels):
            axes.set_xlabel(xlabel if index >= len(self.panels) - self._columns else "")
            axes.set_ylabel("" if index % self._columns else textwrap.fill(ylabel, 32))
            axes.grid(color="0.9", linewidth=0.6)
            axes.set_axisbelow(True)
        first = self.panels[0]
        if not self.lines:
            first.text(0.5, 0.5, "nothing is finished yet", ha="center", transform=first.transAxes)
        parts, width = [part for part in (self._constant, remark) if part], 44 * self._columns
        if len(title := "; ".join(parts)) > width:
            title = "\n".join(textwrap.fill(part, width) for part in parts)
        if len(self.panels) == 1:
            first.set_title(title, fontsize="medium")
        else:
            first.figure.suptitle(title, fontsize="medium")
        if self._keys:
            self._legend()
        return first if len(self.panels) == 1 else np.array(self.panels)

    def _legend(self) -> None:
        handles = [Line2D([], [], markersize=4.5, **style) for style in self._keys.values()]
        common: dict[str, Any] = {"fontsize": "small", "handlelength": 3}
        if not self._is_own:
            self.panels[0].legend(handles, list(self._keys), **common)
            return
        figure = self.panels[0].figure
        room = 72 * figure.get_figwidth() / (55 + 5 * max(map(len, self._keys)))  # type: ignore[union-attr]
        rows = math.ceil(len(handles) / max(int(room), 1))
        common |= {"ncols": math.ceil(len(handles) / rows), "frameon": False}
        figure.legend(handles, list(self._keys), loc="outside lower center", **common)


def _parts(curves: xr.Dataset, dims: list[str]) -> Any:
    """Give the running number, coordinates and data of each combination that has a value."""
    for number, index in enumerate(np.ndindex(*(curves.sizes[dim] for dim in dims))):
        part = curves.isel(dict(zip(dims, index, strict=True)))
        if part["value"].notnull().any():
            yield number, {dim: part[dim].item() for dim in dims}, part


def _columns(count: int, fastest: int) -> int:
    """Let the last dimension run along the rows, where that makes a handy figure."""
    if count <= 4:
        return 2 if count == 4 else max(count, 1)
    return fastest if fastest <= 4 and count % fastest == 0 and count <= 4 * fastest else 3


def _new_panels(count: int, columns: int) -> list[Axes]:
    rows = max(math.ceil(count / columns), 1)
    size = max(columns * _PANEL_INCHES[0], 5.2), rows * _PANEL_INCHES[1] + 1.1
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(max(count, 1))]
