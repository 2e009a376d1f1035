"""A cube as a source of records. The records' own declarations say which variables they need."""

import json
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from pipeline.analysis.slices import own, spread
from tadm_core.answers.facts import Setting
from tadm_core.answers.records import Record, columns_of
from tadm_core.models.sites import site_of
from tadm_core.routes import ROUTES

__all__ = ["Index", "records_in", "settings_in", "with_figures_of_cases"]

Index = tuple[int, ...]
"""A position on each of some dimensions."""

_R = TypeVar("_R", bound=Record)


def settings_in(cube: xr.Dataset, dims: Sequence[Hashable]) -> dict[Index, Setting]:
    """Give the chain and the averaging time at each position on `dims`."""
    model = json.loads(cube.attrs["campaign"])["model"]
    dimension = site_of(model.get("site", "spin"), model["spin"], model.get("n_max")).dimension
    sizes = {dim: cube.sizes[dim] for dim in dims}
    lengths, taus = (
        spread(data, sizes).ravel().tolist()
        for data in (cube["L"], cube["tau"] if "tau" in cube else xr.DataArray(math.inf))
    )
    places = zip(np.ndindex(*sizes.values()), lengths, taus, strict=True)
    return {index: Setting(length, dimension, tau) for index, length, tau in places}


def records_in(
    cube: xr.Dataset, record: type[_R], dims: Sequence[Hashable]
) -> Mapping[Index, list[_R]]:
    """Give all records of one kind, by their position on `dims`."""
    found: dict[Index, list[_R]] = defaultdict(list)
    columns = columns_of(record)
    arrays = {
        c.variable: cube[c.variable] if c.is_coordinate else own(cube, c.variable) for c in columns
    }
    if any(arrays[each.variable] is None for each in columns if each.is_required):
        return found
    present = {name: data for name, data in arrays.items() if data is not None}
    inner = (dim for data in present.values() for dim in data.dims)
    sizes = {dim: cube.sizes[dim] for dim in (*dims, *inner)}
    tables = {name: spread(data, sizes) for name, data in present.items()}
    needed = (tables[c.variable] for c in columns if c.is_required and not c.is_coordinate)
    positions = np.nonzero(np.all([~np.isnan(table) for table in needed], axis=0))
    rows = zip(*(table[positions].tolist() for table in tables.values()), strict=True)
    for index, row in zip(np.transpose(positions[: len(dims)]).tolist(), rows, strict=True):
        if built := record.from_variables(dict(zip(tables, row, strict=True))):
            found[tuple(index)].append(built)
    return found


def with_figures_of_cases(cube: xr.Dataset) -> xr.Dataset:
    """Take the operator's dimension from the variables that are the same for all operators."""
    columns = (each for route in ROUTES for each in columns_of(route.record) if each.is_of_case)
    for data in (own(cube, each.variable) for each in columns):
        if data is not None and "operator" in data.dims:
            first = data.reduce(np.fmax.reduce, "operator", initial=math.nan, keep_attrs=True)
            cube = cube.assign({data.name: first})
    return cube
