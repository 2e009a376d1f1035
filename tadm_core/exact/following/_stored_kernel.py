"""The compiled product of a stored matrix with a vector. `stored.py` describes the format.

Indices are unsigned, or numba would test their sign.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import uint64
from numba.core import cgutils
from numba.extending import intrinsic

from tadm_core.compiling import compiled
from tadm_core.exact.following._tickets import await_all, finish, take
from tadm_core.networks.train import Array

__all__ = ["apply", "find_windows", "weighted_dot"]

_LANES = np.uint64(16)
"""The rows of a window."""
_BAND = np.uint64(4096)
"""The rows of a band."""
_AHEAD = 512
"""The matrix is fetched so many words before it is needed, which saves a quarter of the time."""
_FULL_ENOUGH = 4
"""A window with fewer entries than this costs more than they do in a stack."""
_COLUMN_MASK = 2**27 - 1
"""The bits of a key, above its lane, that hold the column."""


def _emit_prefetch(builder: Any, word: Any) -> None:
    """Ask for the words that lie `_AHEAD` of this one, without keeping them in the cache."""
    byte, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, whole, whole, whole])
    ahead = builder.bitcast(builder.gep(word, [ir.IntType(64)(_AHEAD)]), byte)
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
    builder.call(prefetch, [ahead, whole(0), whole(0), whole(1)])


def _typed_prefetch(context: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        start = context.make_array(words)(context, builder, given[0]).data
        _emit_prefetch(builder, builder.gep(start, [given[1]]))

    return numba.void(words, index), emit


_prefetch: Any = intrinsic(_typed_prefetch)


def _emit_windows(context: Any, builder: Any, signature: Any, given: Any) -> None:
    """Write the LLVM code of `_add_windows`, whose shuffles numba's loops cannot express.

    It works on halves of eight lanes, which is the widest shuffle that AVX2 has.
    """
    windows, source, out = (
        context.make_array(signature.args[n])(context, builder, given[n]).data for n in range(3)
    )
    first, end, row, factor = given[3:]
    whole, long, single = ir.IntType(32), ir.IntType(64), ir.FloatType()
    floats, wholes = ir.VectorType(single, 8), ir.VectorType(whole, 8)
    zeros = ir.Constant(floats, None)

    def at(pointer: Any, offset: Any, kind: Any) -> Any:
        return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())

    def repeated(value: Any) -> Any:
        one = builder.insert_element(zeros, value, whole(0))
        return builder.shuffle_vector(one, zeros, ir.Constant(wholes, None))

    def shuffled(values: Any, places: Any) -> Any:
        result = zeros
        for lane in map(whole, range(8)):
            value = builder.extract_element(values, builder.extract_element(places, lane))
            result = builder.insert_element(result, value, lane)
        return result

    sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(2)]
    with cgutils.for_range(builder, end, start=first) as loop:
        window = builder.gep(windows, [builder.mul(loop.index, long(6))])
        _emit_prefetch(builder, window)
        start = builder.gep(source, [builder.zext(builder.load(window), long)])
        weight = repeated(builder.load(at(window, long(1), single)))
        low, high = (builder.load(at(start, long(n), floats), align=4) for n in (0, 8))
        for half, total in enumerate(sums):
            packed = at(window, long(2 + 2 * half), ir.VectorType(ir.IntType(8), 8))
            lanes = builder.sext(builder.load(packed, align=4), wholes)
            places = builder.and_(lanes, ir.Constant(wholes, [7] * 8))
            is_high = builder.icmp_signed(">", lanes, ir.Constant(wholes, [7] * 8))
            is_empty = builder.icmp_signed("<", lanes, ir.Constant(wholes, None))
            read = builder.select(is_high, shuffled(high, places), shuffled(low, places))
            added = builder.fmul(weight, builder.select(is_empty, zeros, read))
            builder.store(builder.fadd(builder.load(total), added), total)
    for half, total in enumerate(sums):
        target = at(out, builder.add(row, long(8 * half)), floats)
        added = builder.fmul(repeated(factor), builder.load(total))
        builder.store(builder.fadd(builder.load(target, align=4), added), target, align=4)


def _typed_windows(
    context: Any, windows: Any, source: Any, out: Any, first: Any, end: Any, row: Any, factor: Any
) -> Any:
    return numba.void(windows, source, out, first, end, row, factor), _emit_windows


_add_windows: Any = intrinsic(_typed_windows)
"""Adds `factor` times the windows from `first` to `end` to the 16 numbers of `out` from `row`."""


@compiled
def apply(
    diagonal: Array,
    window_starts: Array,
    windows: Array,
    stack_starts: Array,
    stacks: Array,
    source: Array,
    out: Array,
    factor: np.float32,
    kept: np.float32,
    tickets: Array,
    thread: int,
) -> None:
    """Set out ← factor · matrix · source + kept · out, with all threads that hold the tickets."""
    values, lanes = stacks.view(np.float32), stacks.view(np.uint16)
    bands, ticket = len(stack_starts) - 1, take(tickets)
    while ticket < bands:
        band = uint64(ticket)
        top = band * _BAND
        bottom = min(top + _BAND, uint64(len(out)))
        for row in range(top, bottom):
            out[row] = kept * out[row] + factor * diagonal[row] * source[row]
        for piece in range(top // _LANES, bottom // _LANES if len(windows) else uint64(0)):
            first, end = window_starts[piece], window_starts[piece + uint64(1)]
            _add_windows(windows, source, out, first, end, piece * _LANES, factor)
        word = stack_starts[band]
        while word < stack_starts[band + uint64(1)]:
            depth, value = stacks[word], factor * values[word + uint64(1)]
            rows, word = uint64(2) * (word + uint64(2)), word + uint64(6)
            # Eight sums of their own keep eight reads in flight; a vector gather is slower.
            a = b = c = d = e = f = g = h = np.float32(0)
            for _ in range(depth):
                _prefetch(stacks, word)
                a += source[stacks[word]]
                b += source[stacks[word + uint64(1)]]
                c += source[stacks[word + uint64(2)]]
                d += source[stacks[word + uint64(3)]]
                e += source[stacks[word + uint64(4)]]
                f += source[stacks[word + uint64(5)]]
                g += source[stacks[word + uint64(6)]]
                h += source[stacks[word + uint64(7)]]
                word += uint64(8)
            for total in (a, b, c, d, e, f, g, h):
                out[top + lanes[rows]] += value * total
                rows += uint64(1)
        finish(tickets)
        ticket = take(tickets)
    if thread == 0:
        await_all(tickets, bands)


@compiled
def weighted_dot(weights: Array, first: Array, second: Array) -> float:
    total = 0.0
    for k in range(uint64(len(first))):
        total += np.float64(weights[k] * first[k] * second[k])
    return total


@compiled
def find_windows(keys: Array, last_start: int, heads: Array, lanes: Array, is_taken: Array) -> int:
    """Cover sorted entries with windows, as far as those are full enough, and count the windows.

    A key has the lane in its lowest four bits and the column in the next 27. Entries can share a
    window only if all higher bits agree. The last three arrays receive each window's key with its
    first column and its lanes, and a mark for each entry in a window.
    """
    count, members = 0, np.empty(16, np.int64)
    for first in range(len(keys)):
        if is_taken[first]:
            continue
        head = keys[first] >> 4
        head -= max((head & _COLUMN_MASK) - last_start, 0)
        used = found = 0
        for other in range(first, len(keys)):
            if (keys[other] >> 4) - head >= 16:
                break
            lane = 1 << (keys[other] & 15)
            if not (is_taken[other] or used & lane):
                members[found], used, found = other, used | lane, found + 1
        if found >= _FULL_ENOUGH:
            heads[count], lanes[count] = head, -1
            for other in members[:found]:
                lanes[count, keys[other] & 15], is_taken[other] = (keys[other] >> 4) - head, True
            count += 1
    return count
