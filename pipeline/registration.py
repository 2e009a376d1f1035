"""Gives datasets and variables the accessor `tadm`, whether xarray is loaded before or after.

Importing xarray here would cost `tadm status` and every worker about a second.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

__all__ = ["register_accessor"]


def register_accessor() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "tadm"):
        xarray.register_dataset_accessor("tadm")(_accessor)
    if not hasattr(xarray.DataArray, "tadm"):
        xarray.register_dataarray_accessor("tadm")(_variable_accessor)


def _accessor(cube: Any) -> Any:
    """Plots and tables of a tadm cube; see ``help(cube.tadm)``."""
    return importlib.import_module("pipeline.analysis.accessor").CubeAccessor(cube)


def _variable_accessor(variable: Any) -> Any:
    """`sel` for one variable of a tadm cube."""
    return importlib.import_module("pipeline.analysis.accessor").VariableAccessor(variable)


class _AfterXarray:
    """Lets the usual finder find xarray, and registers once that module has been run."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == "xarray" else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                _register(module)

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
