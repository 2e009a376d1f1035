"""The whole cube: what the records hold, and what is derived from it."""

import xarray as xr

from pipeline.analysis.estimates import with_estimates
from pipeline.store.cube import assemble, publish
from pipeline.store.folder import Store
from pipeline.store.lock import cube_lock
from pipeline.store.status import Survey, survey

__all__ = ["build_cube", "collect", "cube_without_records"]


def build_cube(found: Survey) -> xr.Dataset:
    return with_estimates(assemble(found))


def cube_without_records(store: Store) -> xr.Dataset | None:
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
        cube = build_cube(found)
        publish(store, cube)
    return found, cube
