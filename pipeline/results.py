"""The whole cube: what the records hold, and what is derived from it."""

import xarray as xr

from pipeline.analysis.estimates import with_estimates
from pipeline.store.cube import assemble, publish
from pipeline.store.folder import Store
from pipeline.store.lock import cube_lock
from pipeline.store.status import Survey, survey

__all__ = ["build_cube", "collect"]


def build_cube(found: Survey) -> xr.Dataset:
    return with_estimates(assemble(found))


def collect(store: Store, found: Survey | None = None) -> tuple[Survey, xr.Dataset]:
    """Build the cube from the records, or from a survey known to be current, and write it."""
    with cube_lock(store):
        found = found or survey(store)
        cube = build_cube(found)
        publish(store, cube)
    return found, cube
