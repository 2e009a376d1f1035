"""Campaigns of time averages on Dask: from a campaign file to a labelled cube."""

from typing import TYPE_CHECKING, Any

from pipeline.errors import RunStopped, SetupError
from pipeline.registration import register_accessor as _register_accessor

if TYPE_CHECKING:
    from pipeline.api import load_average, merge, open_results, run

__all__ = ["RunStopped", "SetupError", "load_average", "merge", "open_results", "run"]

_register_accessor()


def __getattr__(name: str) -> Any:
    """Load the calls on first use: `tadm status` must not wait for NumPy, xarray and Dask."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipeline import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
