"""The versions that are saved with every result."""

import hashlib
import platform
from functools import cache
from pathlib import Path

__all__ = ["code_digest", "versions"]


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


@cache
def code_digest() -> str:
    """Hash the source of this installation. What other code has derived is derived again."""
    hashed, top = hashlib.sha256(), Path(__file__).parents[1]
    for package in ("tadm_core", "pipeline"):
        for path in sorted((top / package).rglob("*.py")):
            hashed.update(path.read_bytes())
    return hashed.hexdigest()[:16]
