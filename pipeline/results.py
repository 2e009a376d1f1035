"""The whole cube: what the records hold, and what is derived from it."""

import os

import xarray as xr

from pipeline.analysis.derived import with_derived
from pipeline.store.cube import assemble, publish
from pipeline.store.folder import Store
from pipeline.store.lock import cube_lock
from pipeline.store.manifest import Manifest
from pipeline.store.status import Survey, survey

__all__ = ["collect", "read_cube"]


def read_cube(
    folder: str | os.PathLike[str], manifest: Manifest | None = None
) -> tuple[Survey | None, xr.Dataset]:
    """Give the cube with all that is finished, and the survey if it came from records."""
    if manifest is None and (alone := _cube_without_records(Store.at(folder))) is not None:
        return None, alone
    found = survey(Store.of_run(folder), manifest)
    return found, with_derived(assemble(found))


def _cube_without_records(store: Store) -> xr.Dataset | None:
    """Load a cube that was copied alone or with its folder, but without the records."""
    if not (store.root / "records").exists():
        for cube in (store.cube, store.root):
            if (cube / ".zmetadata").exists():
                with xr.open_zarr(cube, chunks=None) as stored:
                    loaded: xr.Dataset = stored.load()
                return loaded
    return None


def collect(store: Store, found: Survey | None = None) -> tuple[Survey, xr.Dataset]:
    """Build the cube from the records, or from a survey known to be current, and write it."""
    with cube_lock(store):
        found = found or survey(store)
        cube = with_derived(assemble(found))
        publish(store, cube)
    return found, cube
