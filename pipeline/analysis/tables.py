"""A cube as rows: all of it, the failed cells, and each ladder's highest rung."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.analysis.slices import INNER_DIMS, in_order, own, variable
from pipeline.store.cube import free_name

__all__ = [
    "NOTE",
    "POINT_STATUSES",
    "answer_rows",
    "failed",
    "ladder_rows",
    "status_names",
    "tidy",
    "used_columns",
    "what_has",
    "with_bar",
]

POINT_STATUSES = ("status", "operator_status", "doubled_status", "lower_status")
NOTE = "note"
"""The column of `ladder_rows` or `answer_rows` that says why a value is missing."""


def status_names(cube: xr.Dataset) -> list[str]:
    """Name the status variables, those of the solves first."""
    names = [str(name) for name in cube.data_vars if str(name).endswith("status")]
    return sorted(names, key=lambda name: (name not in POINT_STATUSES, what_has(name)))


def what_has(status: str) -> str:
    """Name what a status variable is the status of, as `tadm status` does."""
    if status in POINT_STATUSES:
        return status.removesuffix("status") + "average"
    return status.removesuffix("_status")


def used_columns(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Name the columns that are not empty in every row."""
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if any(row.get(name, "") != "" for row in rows)]


def tidy(cube: xr.Dataset, names: Sequence[str] = ()) -> pd.DataFrame:
    """Give a row for each combination of coordinates, and a column for each variable."""
    if not names:
        statuses = status_names(cube)
        names = [name for name in statuses if name in POINT_STATUSES and cube[name].size]
        names += sorted(
            str(name)
            for name, data in cube.data_vars.items()
            if data.size and name not in statuses and set(data.dims).isdisjoint(INNER_DIMS)
        )
    part = xr.Dataset({name: variable(cube, name) for name in names})
    part = part.expand_dims([name for name in part.coords if name not in part.dims])
    table = part.to_dataframe(in_order(part.dims)).reset_index()
    if not set(part.dims).isdisjoint(INNER_DIMS):  # rows beyond a chain's end or a rung's sweeps
        table = table.dropna(subset=list(names), how="all", ignore_index=True)
    return table


def failed(cube: xr.Dataset) -> pd.DataFrame:
    """Give a row for each failed point, and for whatever else failed on its own account."""
    causes = json.loads(cube.attrs.get("failures", "{}"))
    rows = []
    for name in status_names(cube):
        status, known = cube[name].compute(), causes.get(name, [])
        axes = list(known[0]["where"]) if known else list(map(str, status.coords))
        by_place = {tuple(entry["where"].values()): entry["cause"] for entry in known}
        for index in np.argwhere(status.to_numpy() == "failed"):
            cell = status[tuple(index)]
            where = {axis: cell[axis].item() for axis in axes if axis in cell.coords}
            cause = by_place.get(tuple(where.values()), "")
            if cause or name in POINT_STATUSES:
                rows.append({"what": what_has(name), **where, "cause": cause})
    axes = in_order(dict.fromkeys(key for row in rows for key in list(row)[1:-1]))
    table = pd.DataFrame(rows, columns=["what", *axes, "cause"])
    # A reference has no D, and the gaps would turn that column into floats.
    return table.astype({axis: "Int64" for axis in axes if cube[axis].dtype.kind == "i"})


def answer_rows(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Give each answer of a case in which something is finished."""
    if (answers := own(cube, "answer")) is None:
        return
    others = [own(cube, f"answer_{name}") for name in ("error", "check", "route", "note")]
    is_begun = answers.notnull() | cube["expectation"].notnull().any(["method", "D"])
    for index in map(tuple, np.argwhere(is_begun.transpose(*answers.dims).to_numpy())):
        cell = answers[index]
        error, check, route, note = (each[index].item() for each in others if each is not None)
        row = {str(dim): cell[dim].item() for dim in answers.dims}
        value, bar = with_bar(cell.item(), error)
        label = "answer " if "answer" in row else "answer"
        row |= {label: value, "error bar": bar}
        yield row | ({"check": check, "route": route} if value else {label: "nan", NOTE: note})


def with_bar(value: float, error: float) -> tuple[str, str]:
    """Spell a value to the second digit of its bar, and with at most seven decimals if it can."""
    if math.isnan(value):
        return "", ""
    unit = max(error, 1e-6 * min(abs(value) or 1.0, 1e8 * error or 1.0))
    digits = 1 - math.floor(math.log10(unit))
    shown = f"{round(value, digits) + 0.0:.{max(digits, 0)}f}" if digits < 10 else f"{value:.6g}"
    return shown, f"{error:.2g}"


def ladder_rows(cube: xr.Dataset, prefix: str) -> Iterator[dict[str, Any]]:
    """Give each ladder of the states, or with "operator_" the operators, at its highest rung."""
    if f"{prefix}status" not in cube:
        return
    status = cube[f"{prefix}status"]
    dims = [str(dim) for dim in status.dims if dim != "D"]
    done = status.to_numpy() == "done"
    for index in zip(*done.any(axis=-1).nonzero(), strict=True):
        top = cube.isel(dict(zip(dims, index, strict=True)), missing_dims="ignore")
        top = top.isel(D=done[index].nonzero()[0][-1])
        row = {dim: top[dim].item() for dim in [*dims, "D"]}
        row["q"] = _number(top[f"{prefix}q"], ".3g")
        row["norm ratio"] = _number(top[f"{prefix}norm_ratio"], ".5f")
        if (time := own(top, f"{prefix}resolved_time")) is not None:
            row["resolved time"] = _number(time, ".2g")
        row["out of sweeps"] = "" if top[f"{prefix}converged"] else "yes"
        if prefix:
            row |= _of_operator(top)
        if prefix or not cube.sizes["operator"]:
            yield row
            continue
        for operator in cube["operator"].to_numpy().tolist():
            values = top.sel(operator=operator)
            row |= {"operator": operator, "average": _number(values["expectation"], ".5f")}
            value, error = (_number(values[name], ".5f") for name in ("estimate", "estimate_error"))
            row |= {"estimate": value, "error bar": error}
            if "exact_expectation" in values:
                row["exact"] = _number(values["exact_expectation"], ".5f")
            yield row | {NOTE: values["estimate_note"].item()}


def _of_operator(top: xr.Dataset) -> dict[str, str]:
    """The bounds are rounded outwards, so that what is shown is still proven."""
    found = {}
    lower, upper = (own(top, f"autocorrelation_{side}") for side in ("lower", "upper"))
    if lower is not None and upper is not None and upper.notnull():
        digits = min(max(2 - math.floor(math.log10(max(upper.item() - lower.item(), 1e-9))), 3), 8)
        low, high = math.floor(lower.item() * 10**digits), math.ceil(upper.item() * 10**digits)
        found["autocorrelation"] = _number(
            top[free_name("autocorrelation", top.coords)], f".{digits}f"
        )
        found["bounds"] = f"[{low / 10**digits:.{digits}f}, {high / 10**digits:.{digits}f}]"
        if "gauge_potential" in json.loads(top.attrs["campaign"]).get("measure", ()):
            value, error = (top[f"gauge_potential_norm_estimate{e}"].item() for e in ("", "_error"))
            spelt = with_bar(value, error) if error < math.inf else (f"{value:.4g}", "inf")
            found["gauge potential"] = " ± ".join(filter(None, spelt))
    if (length := own(top, "localisation_length")) is not None:
        found["localisation length"] = _number(length, ".3g")
    return found


def _number(value: xr.DataArray, spec: str) -> str:
    return "" if math.isnan(value.item()) else format(value.item(), spec)
