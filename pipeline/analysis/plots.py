"""The plots of `cube.tadm`. Each takes a cube that is already selected and in memory."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from pipeline.analysis import curves as numbers
from pipeline.analysis.canvas import Canvas, Line, Panels
from pipeline.analysis.correlations import by_distance
from pipeline.analysis.slices import SEED, variable
from pipeline.analysis.style import REFERENCES, Style, plain
from pipeline.store.cube import free_name
from tadm_core.errors import InputError

__all__ = [
    "convergence",
    "correlation",
    "history",
    "osee",
    "profile",
    "scan",
    "structure_factor",
    "support",
]

_LOGARITHMIC = ("q", "q_tau", "seconds", "fidelity", "gauge_potential_norm")
_LABELS = {
    "answer": "time average",
    "expectation": "time average",
    "norm_ratio": "norm ratio",
    "q": "q",
    "operator_norm_ratio": "norm ratio of the operator",
    "operator_q": "q of the operator",
    "doubled_q": "q of the doubled system",
    "autocorrelation": "autocorrelation ⟨O|Ō⟩ / ⟨O|O⟩",
    "gauge_potential_norm": "gauge potential ⟨M|M⟩",
    "fidelity": "|1 − fidelity|",
}
_MOST_LARGE_MARKERS = 20
_LEAST_SUPPORT = 1e-12
"""Smaller shares are rounding."""
_GREY: Style = {"color": "0.3", "linestyle": "none"}


def convergence(cube: xr.Dataset, name: str, hue: Sequence[str], ax: Axes | None) -> Panels:
    curves, remark = numbers.over_seeds(numbers.with_dim(numbers.ladders(cube, name), "D"), hue)
    canvas = Canvas(curves.sortby("D"), "D", hue, ax)
    bonds = sorted(curves["D"].to_numpy().tolist())
    infinity = 2.5 * max(bonds, default=1)
    extrapolated = set()
    for line in canvas.lines:
        _draw(canvas, line, line.data["D"])
        if "estimate" in line.data and line.data["estimate"].notnull():
            value, error = (line.data[field].item() for field in ("estimate", "estimate_error"))
            style: Style = line.style | {"linestyle": "none", "markersize": 4.5, "capsize": 2.5}
            line.axes.errorbar(infinity * 2 ** (0.6 * line.place), value, error, **style)
            extrapolated.add(line.axes)
    _draw_references(canvas, curves, None)
    _draw_answers(canvas, curves)
    for axes in canvas.panels:
        axes.set_xscale("log", base=2)
        shown = [D for D in bonds if len(bonds) <= 6 or D.bit_count() == 1] or bonds
        ticks = {D: str(D) for D in shown} | ({infinity: "∞"} if axes in extrapolated else {})
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(min(bonds, default=1) / 1.2, infinity * (1.4 if extrapolated else 0.48))
    return canvas.finish("bond dimension D", _scale_and_label(canvas, cube, name), remark)


def scan(cube: xr.Dataset, x: str, name: str, hue: Sequence[str], ax: Axes | None) -> Panels:
    curves, which = numbers.best(numbers.with_dim(numbers.ladders(cube, name), x), hue)
    curves, remark = numbers.over_seeds(curves, [x, *hue])
    if curves[x].dtype.kind not in "if":
        raise InputError(f"{x} has no numbers to scan. Name a model parameter, tau or L.")
    curves = curves.sortby(x)
    finite = [value for value in curves[x].to_numpy().tolist() if np.isfinite(value)]
    low, high = min(finite, default=1), max(finite, default=1)
    is_logarithmic = low > 0 and high > (5 if x == "tau" else 30) * low
    infinity = 3 * high if is_logarithmic else high + ((high - low) / 4 or 1)
    curves["position"] = curves[x].where(np.isfinite(curves[x]), infinity)
    canvas = Canvas(curves, x, hue, ax)
    for line in canvas.lines:
        _draw(canvas, line, line.data["position"])
    _draw_references(canvas, curves, "position")
    for axes in canvas.panels:
        axes.set_xscale("log" if is_logarithmic else "linear")
        axes.update_datalim([(end, 1) for end in curves["position"].to_numpy()], updatey=False)
        axes.autoscale_view()
        if len(finite) < curves.sizes[x]:
            ticks = finite[:: len(finite) // 6 + 1]
            axes.set_xticks([*ticks, infinity], [*(f"{tick:g}" for tick in ticks), "∞"])
            axes.xaxis.set_minor_locator(NullLocator())
        elif x in ("L", "tau") and len(finite) <= 6:
            axes.set_xticks(finite, (f"{value:g}" for value in finite))
            axes.xaxis.set_minor_locator(NullLocator())
        elif curves[x].dtype.kind == "i" and not is_logarithmic:
            axes.xaxis.set_major_locator(_whole_numbers())
    xlabel = {"L": "chain length L", "tau": "averaging time τ"}.get(x) or plain(x)
    remarks = ", ".join(filter(None, [which, remark]))
    return canvas.finish(xlabel, _scale_and_label(canvas, cube, name), remarks)


def osee(cube: xr.Dataset, name: str, hue: Sequence[str], ax: Axes | None) -> Panels:
    value = variable(cube, name)
    if not name.endswith("osee"):
        raise InputError(f"{name} is no OSEE. Use osee, operator_osee or doubled_osee.")
    x = "doubled_bond" if name == "doubled_osee" else "bond"
    curves, remark = numbers.over_seeds(numbers.with_dim(xr.Dataset({"value": value}), x), hue)
    canvas = Canvas(curves, x, hue, ax)
    for line in canvas.lines:
        _draw(canvas, line, line.data[x])
        line.axes.xaxis.set_major_locator(_whole_numbers())
    return canvas.finish("cut after site", "OSEE (natural logarithm)", remark)


def profile(cube: xr.Dataset, hue: Sequence[str], ax: Axes | None) -> Panels:
    curves, which = numbers.along_chain(cube, hue)
    curves, remark = numbers.over_seeds(numbers.with_dim(curves, "site"), hue)
    canvas = Canvas(curves, "site", hue, ax)
    for line in canvas.lines:
        _draw(canvas, line, line.data["site"])
        line.axes.xaxis.set_major_locator(_whole_numbers())
        if "fluctuation" in line.data and line.data["fluctuation"].notnull().any():
            value, width = line.data["value"], line.data["fluctuation"]
            sites, colour = line.data["site"] + 0.6 * line.place, line.style["color"]
            line.axes.vlines(sites, value - width, value + width, colour, linewidth=2, alpha=0.5)
            canvas.explain("± fluctuation in time", _GREY | {"marker": "|", "markeredgewidth": 2})
    is_spin = set(np.atleast_1d(cube["component"]).tolist()) <= set("xyz")
    label = "time-averaged spin" if is_spin else "time average"
    return canvas.finish("site", label, ", ".join(filter(None, [which, remark])))


def correlation(cube: xr.Dataset, name: str, hue: Sequence[str], ax: Axes | None) -> Panels:
    table = variable(cube, name)
    if "other_site" not in table.dims or "site" not in table.dims:
        raise InputError(f"{name} is no correlation. Use correlation or connected_correlation.")
    x = free_name("distance", cube.coords)
    canvas, remark = _at_top(by_distance(table, x), x, hue, ax)
    for axes in canvas.panels:
        axes.xaxis.set_major_locator(_whole_numbers())
    return canvas.finish("distance in sites", table.attrs.get("long_name", name), remark)


def structure_factor(cube: xr.Dataset, name: str, hue: Sequence[str], ax: Axes | None) -> Panels:
    values = variable(cube, name)
    if "structure_factor" not in name:
        mend = "Use structure_factor or connected_structure_factor."
        raise InputError(f"{name} is no structure factor. {mend}")
    canvas, remark = _at_top(values, "wavenumber", hue, ax)
    for axes in canvas.panels:
        axes.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    return canvas.finish("wavenumber k", values.attrs.get("long_name", name), remark)


def support(cube: xr.Dataset, hue: Sequence[str], ax: Axes | None) -> Panels:
    shares = variable(cube, "operator_support")
    if is_disordered := shares.sizes.get(SEED, 1) > 1 and SEED not in hue:
        # A plain mean would show the one seed that reaches farthest.
        shares = np.e ** xr.apply_ufunc(np.log, shares.clip(_LEAST_SUPPORT**2)).mean(SEED)
    canvas, remark = _at_top(shares.where(shares > _LEAST_SUPPORT), "site", hue, ax)
    for axes in canvas.panels:
        axes.xaxis.set_major_locator(_whole_numbers())
        if canvas.lines:
            _logarithmic(axes)
    seeds = f"geometric mean of {cube.sizes[SEED]} seeds" if is_disordered else ""
    return canvas.finish("site", "support", ", ".join(filter(None, [remark, seeds])))


def _at_top(
    values: xr.DataArray, x: str, hue: Sequence[str], ax: Axes | None
) -> tuple[Canvas, str]:
    curves, which = numbers.at_top(xr.Dataset({"value": values}), x, hue)
    curves, remark = numbers.over_seeds(numbers.with_dim(curves, x), hue)
    canvas = Canvas(curves, x, hue, ax)
    for line in canvas.lines:
        _draw(canvas, line, line.data[x])
    return canvas, ", ".join(filter(None, [which, remark]))


def history(cube: xr.Dataset, name: str, ax: Axes | None) -> Panels:
    value = variable(cube, name)
    if "sweep" not in value.coords or not name.endswith("history"):
        raise InputError(f"{name} is no history. Use history, operator_history or doubled_history.")
    curves = numbers.with_dim(numbers.with_dim(xr.Dataset({"value": value}), "sweep"), "D")
    curves = curves.sortby("D")
    sweeps = curves["value"].count("sweep")
    curves["position"] = sweeps.cumsum("D") - sweeps + curves["sweep"]
    canvas = Canvas(curves, "sweep", ["D"], ax)
    for line in canvas.lines:
        _draw(canvas, line, line.data["position"])
        line.axes.xaxis.set_major_locator(_whole_numbers())
        is_plus = "method" in line.data.coords and line.data["method"].item().endswith("+")
        if is_plus and (line.data["value"] > 0).any():
            _logarithmic(line.axes)
    return canvas.finish("sweep", "norm ratio (T−), 1/q² (T+)")


def _draw(canvas: Canvas, line: Line, x: xr.DataArray) -> None:
    """Draw a line with its error bars. What is missing leaves a gap."""
    data, axes, positions = line.data, line.axes, x.to_numpy()
    values = data["value"].to_numpy()
    is_infinite = np.isinf(values)
    values = np.where(is_infinite, np.nan, values)
    crowded = np.isfinite(values).sum() > _MOST_LARGE_MARKERS
    style: Style = line.style | {"linewidth": 1.2, "markersize": 2.5 if crowded else 4.5}
    axes.plot(positions, values, **style)
    style["linestyle"] = "none"
    if "lower" in data:
        low, high = (data[side].to_numpy() for side in ("lower", "upper"))
        axes.fill_between(positions, low, high, color=style["color"], alpha=0.2, linewidth=0)
        axes.vlines(positions, low, high, color=style["color"], alpha=0.4, linewidth=2)
        canvas.explain("proven bounds", {"color": "0.3", "alpha": 0.25, "linewidth": 6})
    if "value_error" in data:
        bars: Style = {"ecolor": style["color"], "elinewidth": 1, "capsize": 0 if crowded else 2.5}
        axes.errorbar(positions, values, data["value_error"].to_numpy(), fmt="none", **bars)
    if "provisional" in data:
        hollow = np.isfinite(values) & data["provisional"].to_numpy()
        if hollow.any():
            axes.plot(positions[hollow], values[hollow], markerfacecolor="white", zorder=3, **style)
            canvas.explain("provisional", _GREY | {"marker": "o", "markerfacecolor": "white"})
    if is_infinite.any():
        top: Style = {"transform": axes.get_xaxis_transform(), "marker": "$∞$", "markersize": 10}
        axes.plot(positions[is_infinite], np.full(is_infinite.sum(), 0.95), **style | top)


def _draw_references(canvas: Canvas, curves: xr.Dataset, x: str | None) -> None:
    """Draw each reference once: in black, or in the colour of the one line that it belongs to."""
    drawn = set()
    for source in (source for source in REFERENCES if source in curves):
        style: Style = REFERENCES[source] | {"color": "black", "linewidth": 1}
        style |= {"marker": "none"} if x is None else {}
        for line in canvas.lines:
            own = tuple(value for dim, value in line.where.items() if dim in curves[source].dims)
            values = line.data[source]
            if (line.axes, source, own) in drawn or values.isnull().all():
                continue
            drawn.add((line.axes, source, own))
            coloured = style | ({"color": line.style["color"]} if own else {})
            if x is None:
                line.axes.axhline(values.item(), **coloured)
            else:
                line.axes.plot(line.data[x], values, markersize=7, zorder=4, **coloured)
            canvas.explain(source, style)


def _draw_answers(canvas: Canvas, curves: xr.Dataset) -> None:
    """Shade each answer with its bar: in grey, or in the colour of the line that it belongs to."""
    drawn = set()
    for line in canvas.lines if "band" in curves else ():
        own = tuple(value for dim, value in line.where.items() if dim in curves["band"].dims)
        value, error = (line.data[name].item() for name in ("band", "band_error"))
        if np.isfinite(value) and (line.axes, own) not in drawn:
            drawn.add((line.axes, own))
            colour = line.style["color"] if own else "0.3"
            line.axes.axhspan(value - error, value + error, color=colour, alpha=0.2, linewidth=2)
            canvas.explain("answer", {"color": "0.3", "alpha": 0.2, "linewidth": 6})


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])


def _logarithmic(axes: Axes) -> None:
    """Over less than three decades, label 1, 2 and 5 times the powers of ten, as plain numbers."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if 4 < high / low < 1000:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif high / low <= 4:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if high / low < 1000:
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _scale_and_label(canvas: Canvas, cube: xr.Dataset, name: str) -> str:
    quantity = name.removeprefix("operator_").removeprefix("doubled_")
    for line in canvas.lines:
        values = line.data["value"]
        if quantity in _LOGARITHMIC and (np.isfinite(values) & (values > 0)).any():
            _logarithmic(line.axes)
    return _LABELS.get(name) or plain(cube[name].attrs.get("long_name", name))
