"""Import an optional library, or say how to get it."""

import importlib
from types import ModuleType

__all__ = ["require"]

_DISTRIBUTIONS = {"tenpy": "physics-tenpy", "quimb": "quimb"}


def require(module: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"This needs the optional library {package}. "
            f"Install it: pip install {_DISTRIBUTIONS[package]}",
            name=package,
        ) from error
