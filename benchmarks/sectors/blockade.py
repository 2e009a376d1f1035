"""QuSpin's basis for a ring of spins of which no two neighbours are up."""

from typing import Any

import numpy as np
from numba import carray, cfunc, uint64
from quspin.basis import user_basis
from quspin.basis.user import map_sig_64, next_state_sig_64, op_sig_64, pre_check_state_sig_64

__all__ = ["blockade_basis"]


def _act(result: Any, name: Any, site: Any, L: Any, _: Any) -> int:
    entry, bit = carray(result, 1)[0], uint64(1) << uint64(L - 1 - site)
    if name == ord("x"):
        entry.state ^= bit
    elif not entry.state & bit:
        entry.matrix_ele *= -1
    return 0


def _next(state: Any, count: Any, L: Any, _: Any) -> Any:
    """Give the next larger number without two adjacent bits."""
    free = ~(state | state >> uint64(1))
    lowest = free & (~free + uint64(1))
    return (state | lowest) & ~(lowest - uint64(1))


def _is_allowed(state: Any, L: Any, _: Any) -> Any:
    return not state & (state >> uint64(1) | (state & uint64(1)) << uint64(L - 1))


def _shifted(state: Any, L: Any, sign: Any, _: Any) -> Any:
    return state >> uint64(1) | (state & uint64(1)) << uint64(L - 1)


def _mirrored(state: Any, L: Any, sign: Any, _: Any) -> Any:
    """Reflect about the last site."""
    image = state & uint64(1)
    for bit in range(1, L):
        image |= (state >> uint64(bit) & uint64(1)) << uint64(L - bit)
    return image


_ACT, _NEXT = cfunc(op_sig_64)(_act), cfunc(next_state_sig_64)(_next)
_IS_ALLOWED = cfunc(pre_check_state_sig_64)(_is_allowed)
_SHIFTED, _MIRRORED = cfunc(map_sig_64)(_shifted), cfunc(map_sig_64)(_mirrored)


def blockade_basis(L: int, odd: int) -> Any:
    """Give the even states of momentum 0 or, if `odd`, of momentum π."""
    before, count, none = 1, 2, np.zeros(0, np.uint64)
    for _ in range(L - 1):
        before, count = count, before + count
    listing = {
        "Np": 0,
        "next_state": _NEXT,
        "next_state_args": none,
        "get_Ns_pcon": lambda *_: count,
        "get_s0_pcon": lambda *_: 0,
    }
    return user_basis(
        np.uint64,
        L,
        {"op": _ACT, "op_args": none},
        allowed_ops=set("xz"),
        pcon_dict=listing,
        pre_check_state=(_IS_ALLOWED, none),
        Ns_block_est=count // L + 1000,
        kblock=(_SHIFTED, L, odd * L // 2, none),
        pblock=(_MIRRORED, 2, 0, none),
    )
