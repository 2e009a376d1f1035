"""Lets the threads of one compiled product share its pieces out among themselves.

`tickets` is an array of two numbers, which count the pieces that are taken and that are done. A
thread that wakes late takes fewer pieces, and one that wakes after the end takes none. The first
thread therefore never has to sleep, which would take as long as a tenth of a product.
"""

from typing import Any

import numba
from numba.extending import intrinsic

from tadm_core.compiling import compiled
from tadm_core.networks.train import Array

__all__ = ["await_all", "finish", "take"]


def _typed_add(context: Any, numbers: Any, index: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        start = context.make_array(numbers)(context, builder, given[0]).data
        return builder.atomic_rmw("add", builder.gep(start, [given[1]]), given[2], "acq_rel")

    return numba.int64(numbers, numba.int64, numba.int64), emit


_add: Any = intrinsic(_typed_add)
"""Adds to one number of an array, as one step for all threads, and gives its old value."""


@compiled
def take(tickets: Array) -> int:
    """Give the number of the next piece. It may lie beyond the last."""
    number: int = _add(tickets, 0, 1)
    return number


@compiled
def finish(tickets: Array) -> None:
    _add(tickets, 1, 1)


@compiled
def await_all(tickets: Array, pieces: int) -> None:
    """Wait for the pieces that other threads are still working on."""
    while _add(tickets, 1, 0) < pieces:
        pass
