"""Compiles the inner loops. Modules that use this are loaded late, since numba is slow to load."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

__all__ = ["compiled"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function on first use. It releases the GIL, and may reorder its sums."""
    try:
        return cast(_Function, numba.njit(nogil=True, fastmath=True, cache=True)(function))
    except RuntimeError:  # there is no folder in which the compiled code could be kept
        return cast(_Function, numba.njit(nogil=True, fastmath=True)(function))
