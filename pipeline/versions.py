"""The versions that are saved with every result."""

import platform
from functools import cache
from importlib import metadata

__all__ = ["versions"]


@cache
def versions() -> dict[str, str]:
    """Give the versions of Python and of the packages that decide a result's digits."""
    found = {"python": platform.python_version()}
    for name in ("tadm", "numpy", "scipy"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # imported from a checkout that is not installed
            found[name] = "unknown"
    return found
