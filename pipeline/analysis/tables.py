"""A cube as rows: all of it, or the failed cells."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.analysis.slices import in_order, inner_dims, variable

__all__ = ["POINT_STATUSES", "failed", "status_names", "tidy", "what_has"]

POINT_STATUSES = ("status", "operator_status", "doubled_status", "lower_status")


def status_names(cube: xr.Dataset) -> list[str]:
    """Name the status variables, those of the solves first."""
    names = [str(name) for name in cube.data_vars if str(name).endswith("status")]
    return sorted(names, key=lambda name: (name not in POINT_STATUSES, what_has(name)))


def what_has(status: str) -> str:
    """Name what a status variable is the status of, as `tadm status` does."""
    if status in POINT_STATUSES:
        return status.removesuffix("status") + "average"
    return status.removesuffix("_status")


def tidy(cube: xr.Dataset, names: Sequence[str] = ()) -> pd.DataFrame:
    """Give a row for each combination of coordinates, and a column for each variable."""
    inner = inner_dims(cube)
    if not names:
        statuses = status_names(cube)
        names = [name for name in statuses if name in POINT_STATUSES and cube[name].size]
        names += sorted(
            str(name)
            for name, data in cube.data_vars.items()
            if data.size and name not in statuses and set(data.dims).isdisjoint(inner)
        )
    part = xr.Dataset({name: variable(cube, name) for name in names})
    part = part.expand_dims([name for name in part.coords if name not in part.dims])
    part = part if part.dims else part.expand_dims("index")
    table = part.to_dataframe(in_order(part.dims)).reset_index()
    if not set(part.dims).isdisjoint(inner):  # rows beyond a chain's end or a rung's sweeps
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
