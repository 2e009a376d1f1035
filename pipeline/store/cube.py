"""From records to the labelled cube, and the cube to disk."""

import ctypes
import json
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Container, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import SetupError
from pipeline.store.disk import patiently
from pipeline.store.folder import FORMAT, Store
from pipeline.store.manifest import SWEEP, Group, Manifest
from pipeline.store.status import Survey
from pipeline.versions import versions

__all__ = ["assemble", "check_letter_case", "free_name", "load", "publish"]

_AXES = {
    "L": ("chain length", "number of sites"),
    "state": ("initial state", "name of the state in the campaign"),
    "operator": ("operator", "name of the operator in the campaign"),
    "method": ("method", "ansatz and objective; select with sel({'method': ...}), not method="),
    "D": ("bond dimension", "bond dimension of M"),
    "tau": ("averaging time", "the average has the weight exp(-|t|/tau) / (2 tau)"),
    "site": ("site", "position in the chain, counted from 0"),
    "bond": ("bond", "the cut between sites bond and bond + 1"),
    "doubled_bond": ("bond of the doubled system", "the cut after this site of the 2L sites"),
    SWEEP: ("sweep", "sweep at one bond dimension, counted from 1"),
    "exact_sites": ("limit on a short chain", "the check is made on at most so many sites"),
    "component": ("component", "x, y, z of the spin; n, the number of particles; updn, n_up n_dn"),
}
_DERIVED = ("answer", "estimate")
_ABANDONED_SECONDS = 3600
"""A half-written cube of this age has no writer any more, whatever its clock said."""
_STATUS = "done, failed, pending, not_applicable (to the method or size) or not_needed (goal met)"


def assemble(found: Survey) -> xr.Dataset:
    """Build the cube in memory. What was not computed is NaN."""
    axes = found.manifest.axes | {SWEEP: list(range(1, _most_sweeps(found) + 1))}
    coords = {}
    for axis, values in axes.items():
        long_name, definition = _AXES.get(axis, (axis, "parameter of the model"))
        if axis == "other_site" and "component" in axes and values == axes["site"]:
            long_name, definition = "other site", "the second site of a correlation"
        array = np.array(values) if values else np.array([], int if axis == "exact_sites" else "U1")
        coords[axis] = (axis, array, {"long_name": long_name, "definition": definition})
    variables: dict[str, Any] = {}
    for group in found.manifest.groups:
        own = _variables(found, group, axes)
        variables |= {free_name(name, axes): variable for name, variable in own.items()}
    attrs = {
        "campaign": found.manifest.campaign,
        "versions": json.dumps(versions()),
        "warnings": "\n".join(found.warnings()),
        "failures": json.dumps(_causes(found)),
        "store_format": FORMAT,
    }
    return xr.Dataset(variables, coords, attrs)


def check_letter_case(store: Store, manifest: Manifest) -> None:
    """Refuse a scanned parameter whose folder in the cube this disk would take for another's."""
    names = {*manifest.axes, SWEEP, *_DERIVED, *(group.status for group in manifest.groups)}
    names |= {variable.name for group in manifest.groups for variable in group.variables}
    scanned = [axis for axis in manifest.axes if axis not in _AXES]
    alike = [(a, b) for a in scanned for b in sorted(names - {a}) if a.casefold() == b.casefold()]
    if alike and _ignores_case(store.root):
        raise SetupError(
            f"the disk of {store.root} ignores letter case, so the scanned parameter "
            f"{alike[0][0]!r} would overwrite {alike[0][1]!r} in the cube. Rename the parameter."
        )


def _ignores_case(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if path.is_dir())
    with suppress(OSError), tempfile.NamedTemporaryFile(dir=nearest, prefix=".Case") as probe:
        return (nearest / Path(probe.name).name.swapcase()).exists()
    return False


def free_name(name: str, axes: Container[Hashable]) -> str:
    """Give the name of a variable. It yields to a scanned parameter, with an underscore."""
    return free_name(f"{name}_", axes) if name in axes else name


def publish(store: Store, cube: xr.Dataset) -> None:
    """Write a cube beside the old one, and swap the two. The caller holds the cube's lock."""
    for leftover in store.root.glob(".results-*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(leftover)
    # In memory first: zarr reads back every variable, and one failed read would undo them all.
    # Format 2 is the one that a plain `open_zarr` reads without a warning.
    files: dict[str, Any] = {}
    cube.to_zarr(_in_memory(files), mode="w-", zarr_format=2, consolidated=True)
    fresh = store.root / f".results-{secrets.token_hex(4)}"
    try:
        for name, content in files.items():
            patiently(partial(_write, fresh / name, content.to_bytes()), store.cube)
        patiently(lambda: _swap(fresh, store.cube), store.cube)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)


def load(folder: Path) -> xr.Dataset:
    """Read a cube into memory. Raise `ValueError` if this zarr does not understand it."""
    from zarr.buffer.cpu import Buffer

    paths = patiently(lambda: [path for path in folder.rglob("*") if path.is_file()], folder)
    files = {
        path.relative_to(folder).as_posix(): Buffer.from_bytes(patiently(path.read_bytes, path))
        for path in paths
    }
    with xr.open_zarr(_in_memory(files), chunks=None) as stored:
        loaded: xr.Dataset = stored.load()
    return loaded


def _in_memory(files: dict[str, Any]) -> Any:
    from zarr.storage import MemoryStore  # slow to load, and reading records does without

    return MemoryStore(files)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def _most_sweeps(found: Survey) -> int:
    lengths = (
        len((found.look_up(cell)[1] or {}).get(variable.field, ()))
        for group in found.manifest.groups
        for variable in group.variables
        if variable.inner == (SWEEP,)
        for cell in group.cells
    )
    return max([1, *lengths])


def _causes(found: Survey) -> dict[str, list[dict[str, Any]]]:
    """Give the cause of each failure, with its coordinates, by its status variable."""
    causes: dict[str, list[dict[str, Any]]] = {}
    for group, where, failure in found.failures():
        causes.setdefault(group.status, []).append({"where": where, "cause": failure.cause})
    return causes


def _variables(found: Survey, group: Group, axes: dict[str, list[Any]]) -> dict[str, Any]:
    shape = [len(axes[dim]) for dim in group.dims]
    cells = [found.look_up(cell) for cell in group.cells]
    status = np.array([status for status, _ in cells], dtype="U14").reshape(shape)
    attrs = {"long_name": f"status of {group.name}", "definition": _STATUS}
    variables: dict[str, Any] = {group.status: (group.dims, status, attrs)}
    for variable in group.variables:
        inner = [len(axes[dim]) for dim in variable.inner]
        data = np.full([len(cells), *inner], np.nan)
        for index, (_, values) in enumerate(cells):
            if values is not None and values.get(variable.field) is not None:
                value = np.asarray(values[variable.field], dtype=float)
                data[index, ...][tuple(slice(length) for length in value.shape)] = value
        attrs = {"long_name": variable.long_name, "definition": variable.definition}
        if variable.logarithm:
            attrs["logarithm"] = variable.logarithm
        variables[variable.name] = (group.dims + variable.inner, data.reshape(shape + inner), attrs)
    return variables


def _swap(fresh: Path, cube: Path) -> None:
    """Put `fresh` in the place of `cube`: in one step where Linux and the file system can."""
    if sys.platform == "linux" and cube.exists():
        rename = getattr(ctypes.CDLL(None), "renameat2", None)
        here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
        if rename and rename(here, os.fsencode(fresh), here, os.fsencode(cube), exchange) == 0:
            return
    old = fresh.with_name(f"{fresh.name}-old")
    if cube.exists():
        cube.rename(old)
    fresh.rename(cube)
    shutil.rmtree(old, ignore_errors=True)
