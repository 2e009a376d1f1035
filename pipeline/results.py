"""The whole cube: what the records hold, and what is derived from it."""

import os
from pathlib import Path

import xarray as xr

from pipeline.analysis.complex_values import folded, with_complex_local_state
from pipeline.analysis.correlations import with_structure_factors
from pipeline.analysis.derived import with_derived
from pipeline.analysis.operators import with_operator_results
from pipeline.analysis.records import with_figures_of_cases
from pipeline.analysis.spectra import with_spectra
from pipeline.errors import SetupError
from pipeline.store.cube import assemble, load, load_netcdf, publish
from pipeline.store.disk import is_there
from pipeline.store.folder import Store
from pipeline.store.lock import cube_lock
from pipeline.store.manifest import Manifest
from pipeline.store.status import Survey, survey

__all__ = ["collect", "read_cube"]


def read_cube(
    folder: str | os.PathLike[str], manifest: Manifest | None = None
) -> tuple[Survey | None, xr.Dataset]:
    """Give the cube with all that is finished, and the survey if it came from records."""
    if manifest is None and (file := Path(folder).expanduser()).is_file():
        return None, load_netcdf(file)
    if manifest is None and (alone := _cube_without_records(Store.at(folder))) is not None:
        return None, alone
    found = survey(Store.of_run(folder), manifest)
    return found, _whole(found)


def _whole(found: Survey) -> xr.Dataset:
    cube = with_derived(assemble(found), found.manifest.shortfalls)
    cube = with_spectra(with_structure_factors(with_figures_of_cases(cube)))
    return folded(with_operator_results(with_complex_local_state(cube)))


def _cube_without_records(store: Store) -> xr.Dataset | None:
    """Load a cube that was copied alone or with its folder, but without the records."""
    if not is_there(store.root / "records"):
        for cube in (store.cube, store.root):
            if any(is_there(cube / name) for name in (".zmetadata", ".zgroup", "zarr.json")):
                return _load(cube)
    return None


def _load(cube: Path) -> xr.Dataset:
    try:
        return load(cube)
    except ValueError as error:  # as for the text variables of zarr 3.0
        if is_there(cube.parent / "records"):
            return read_cube(cube.parent)[1]
        raise SetupError(
            f"this version of zarr cannot read {cube} ({error}). Run `tadm collect` on the folder "
            "with its records, which writes the cube anew."
        ) from None


def collect(store: Store, found: Survey | None = None) -> tuple[Survey, xr.Dataset]:
    """Build the cube from the records, or from a survey known to be current, and write it."""
    with cube_lock(store):
        found = found or survey(store)
        cube = _whole(found)
        publish(store, cube)
    return found, cube
