"""The versions that are saved with every result."""

import platform
from functools import cache

__all__ = ["versions"]


@cache
def versions() -> dict[str, str]:
    """Give the versions of Python and of the packages that decide a result's digits."""
    from importlib import metadata  # slow to load, and `tadm status` does without

    found = {"python": platform.python_version()}
    for name in ("tadm", "numpy", "scipy"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # imported from a checkout that is not installed
            found[name] = "unknown"
    return found
