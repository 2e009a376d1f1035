"""From records to the labelled cube, and the cube to disk."""

import ctypes
import hashlib
import json
import os
import secrets
import shutil
import sys
import time
import warnings
from collections.abc import Container, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import SetupError
from pipeline.store.axes import AXES
from pipeline.store.disk import patiently
from pipeline.store.folder import FORMAT, Store
from pipeline.store.manifest import SWEEP, Group
from pipeline.store.status import Survey
from pipeline.versions import versions

__all__ = ["assemble", "free_name", "load", "load_netcdf", "publish", "write_zarr"]

_ABANDONED_SECONDS = 3600
"""A half-written cube of this age has no writer any more, whatever its clock said."""
_SEAL = ".cube-seal"
_STATUS = "done, failed, pending, not_applicable (to the method or size) or not_needed (goal met)"


def assemble(found: Survey) -> xr.Dataset:
    """Build the cube in memory. What was not computed is NaN."""
    axes = found.manifest.axes | {SWEEP: list(range(1, _most_sweeps(found) + 1))}
    coords, inner_axes = {}, [v.inner for g in found.manifest.groups for v in g.variables]
    for axis, values in axes.items():
        long_name, definition = AXES.get(axis, (axis, "parameter of the model"))
        if axis == "other_site" and "component" in axes and values == axes["site"]:
            long_name, definition = "other site", "the second site of a correlation"
        if axis in ("row", "column") and any(axis in inner for inner in inner_axes):
            definition = "basis state of local_sites, of which the first is the most significant"
        array = np.array(values) if values else np.array([], "U1")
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


def free_name(name: str, axes: Container[Hashable]) -> str:
    """Give the name of a variable. It yields to a scanned parameter, with an underscore."""
    return free_name(f"{name}_", axes) if name in axes else name


def publish(store: Store, cube: xr.Dataset) -> None:
    """Write a cube beside the old one, and swap the two. The caller holds the cube's lock."""
    for leftover in store.root.glob(".results-*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(leftover)
    content = _digest(cube)
    if _seal_of(store.cube, content) == _read_seal(store):
        return
    # In memory first: zarr reads back every variable, and one failed read would undo them all.
    files: dict[str, Any] = {}
    write_zarr(cube, _in_memory(files))
    fresh = store.root / f".results-{secrets.token_hex(4)}"
    try:
        for name, buffer in files.items():
            patiently(partial(_write, fresh / name, buffer.to_bytes()), store.cube)
        patiently(lambda: _swap(fresh, store.cube), store.cube)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)
    with suppress(OSError):
        (store.root / _SEAL).write_text(_seal_of(store.cube, content))


def write_zarr(cube: xr.Dataset, destination: Any) -> None:
    """In format 2, which a plain `open_zarr` reads without a warning.

    Without compression, since a plain `to_zarr` would try to use that format's codec in format 3.
    """
    encoding = {name: {"compressors": None} for name in cube.variables}
    cube.to_zarr(destination, mode="w-", zarr_format=2, consolidated=True, encoding=encoding)


def _digest(cube: xr.Dataset) -> bytes:
    hashed = hashlib.sha256(repr(cube.attrs).encode())
    for name, variable in cube.variables.items():
        hashed.update(repr((name, variable.sizes, variable.dtype, variable.attrs)).encode())
        hashed.update(variable.to_numpy().tobytes())
    return hashed.digest()


def _seal_of(folder: Path, content: bytes) -> str:
    """Ties a cube's content to its files as they are, so that an equal one is not written again."""
    hashed = hashlib.sha256(content)
    try:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            hashed.update(path.relative_to(folder).as_posix().encode() + path.read_bytes())
    except OSError:
        return secrets.token_hex()
    return hashed.hexdigest()


def _read_seal(store: Store) -> str | None:
    try:
        return (store.root / _SEAL).read_text(errors="replace")
    except OSError:
        return None


def load(folder: Path) -> xr.Dataset:
    """Read a cube into memory. Raise `ValueError` if this zarr does not understand it."""
    from zarr.buffer.cpu import Buffer

    paths = patiently(lambda: [path for path in folder.rglob("*") if path.is_file()], folder)
    files = {
        path.relative_to(folder).as_posix(): Buffer.from_bytes(patiently(path.read_bytes, path))
        for path in paths
    }
    is_consolidated = ".zmetadata" in files or None
    with (
        warnings.catch_warnings(action="ignore"),  # of a copy's format, which nobody can change
        xr.open_zarr(_in_memory(files), chunks=None, consolidated=is_consolidated) as stored,
    ):
        return _plain(stored.load())


def load_netcdf(path: Path) -> xr.Dataset:
    try:
        with xr.open_dataset(path, engine=_engine(path)) as stored:
            return _plain(stored.load())
    except (ValueError, OSError, TypeError) as error:
        raise SetupError(
            f"{path} is a file, but no cube in netCDF. Name the output folder of a run, or a cube."
        ) from error


def _engine(path: Path) -> str:
    with path.open("rb") as file:
        return "scipy" if file.read(3) == b"CDF" else "h5netcdf"


def _plain(cube: xr.Dataset) -> xr.Dataset:
    """As `assemble` gives it: with NumPy's texts, and with nothing left of how it was stored."""
    texts = {
        name: variable.copy(
            data=np.array(variable.to_numpy().tolist(), str).reshape(variable.shape)
        )
        for name, variable in cube.variables.items()
        if variable.dtype.kind in "OT"
    }
    coords = {name: texts.pop(name) for name in list(texts) if name in cube.coords}
    attrs = {name: v.item() if isinstance(v, np.generic) else v for name, v in cube.attrs.items()}
    return cube.assign_coords(coords).assign(texts).assign_attrs(attrs).drop_encoding()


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
