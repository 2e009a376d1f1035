"""Products in a sector by a stored float32 matrix, in a format made for symmetric chains.

Neighbouring rows mostly read neighbouring columns, and a matrix has few distinct values. So beside
its diagonal, a *band* of 4,096 rows is stored in two parts:

- A *window* has one value, and says which of 16 adjacent columns each of 16 adjacent rows reads.
  It costs a few vector instructions. Windows hold about 70% of the entries of a ring.
- A *stack* has one value too, and lists as many columns for each of any eight rows of the band.

That takes under three bytes an entry. A complex vector is its real and its imaginary part, one
after the other, and a complex matrix is two real ones. Each part is padded with at least one zero,
which the short rows of a stack read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tadm_core.exact.following import _stored_kernel
from tadm_core.exact.following.vectors import Product, Team, Vectors
from tadm_core.exact.space import BAND_ROWS, Space
from tadm_core.models.operator import Operator, mean_eigenvalue, split_constant
from tadm_core.networks.train import Array

__all__ = ["StoredVectors"]

_LANES = 16
"""The rows and the columns of a window."""
_STACK_ROWS = 8
"""The rows of a stack."""
_STACK_HEAD = 6
"""The words before a stack's columns: its depth, its value, and two rows in each of four more."""
_COLUMN_BITS = 27
"""Entries are sorted by keys that have so many bits for the column."""
_VALUE_BITS = 24
"""They have so many bits for the number of the value."""
_ONE = np.float32(1)


class _Matrix(NamedTuple):
    """A real matrix, as the arguments of the kernel."""

    diagonal: Array
    window_starts: Array
    """The first window of each 16 rows, and then the number of windows."""
    windows: Array
    """Six words each: the first column, the value, and a byte for each row, or −1 for no entry."""
    stack_starts: Array
    """The first word of each band's stacks, and then the number of words."""
    stacks: Array

    @property
    def reads(self) -> float:
        """The work of a product, in reads of the vector."""
        return len(self.stacks) + 4 * len(self.windows) + len(self.diagonal) / 4


def _bits(keys: Array, lowest: int, count: int) -> Array:
    return np.asarray(keys >> lowest & 2**count - 1)


class _Packer:
    """Collects the bands of one real matrix with so many rows."""

    def __init__(self, size: int) -> None:
        self._diagonal, self._top = np.zeros(size, np.float32), 0
        self._window_counts, self._windows, self._stacks = (
            list[Array](),
            list[Array](),
            list[Array](),
        )

    def add(self, counts: Array, columns: Array, values: Array) -> None:
        rows = np.repeat(np.arange(len(counts)), counts)
        is_diagonal = rows + self._top == columns
        on_diagonal = np.bincount(rows[is_diagonal], values[is_diagonal], len(counts))
        self._diagonal[self._top : self._top + len(counts)] = on_diagonal
        self._top += len(counts)
        is_left = ~is_diagonal & (values != 0)
        rows, columns, values = rows[is_left], columns[is_left], values[is_left].astype(np.float32)
        distinct = np.unique(values)
        labels = rows // _LANES << _VALUE_BITS | np.searchsorted(distinct, values)
        keys = (labels << _COLUMN_BITS | columns) << 4 | rows % _LANES
        keys.sort()
        self._add_stacks(self._add_windows(keys, distinct), distinct)

    def matrix(self) -> _Matrix:
        while len(self._stacks) * BAND_ROWS < len(self._diagonal):  # the padding begins a band
            self.add(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return _Matrix(
            self._diagonal,
            np.cumsum(np.concatenate([[0], *self._window_counts])).astype(np.uint64),
            np.concatenate(self._windows),
            np.cumsum([0, *map(len, self._stacks)]).astype(np.uint64),
            np.concatenate(self._stacks),
        )

    def _add_windows(self, keys: Array, distinct: Array) -> Array:
        """Take the entries that fill windows, and give the keys of the others."""
        heads, lanes = np.empty(len(keys), np.int64), np.empty((len(keys), _LANES), np.int8)
        is_taken, last_start = np.zeros(len(keys), bool), len(self._diagonal) - _LANES
        heads = heads[: _stored_kernel.find_windows(keys, last_start, heads, lanes, is_taken)]
        windows = np.empty((len(heads), 6), np.uint32)
        windows[:, 0] = _bits(heads, 0, _COLUMN_BITS)
        windows[:, 1] = distinct[_bits(heads, _COLUMN_BITS, _VALUE_BITS)].view(np.uint32)
        windows[:, 2:] = lanes[: len(heads)].view(np.uint32)
        self._windows.append(windows)
        pieces = heads >> _COLUMN_BITS + _VALUE_BITS
        self._window_counts.append(np.bincount(pieces, minlength=BAND_ROWS // _LANES))
        return np.asarray(keys[~is_taken])

    def _add_stacks(self, keys: Array, distinct: Array) -> None:
        """Stack the rows of each value by their length, so that few need padding."""
        rows = (keys >> 4 + _COLUMN_BITS + _VALUE_BITS) * _LANES + _bits(keys, 0, 4)
        lines = _bits(keys, 4 + _COLUMN_BITS, _VALUE_BITS) * BAND_ROWS + rows
        keys = np.sort(lines << _COLUMN_BITS | _bits(keys, 4, _COLUMN_BITS))
        # A line is all entries of one row that have one value.
        firsts = np.flatnonzero(np.diff(keys >> _COLUMN_BITS, prepend=-1))
        lengths = np.diff(firsts, append=len(keys))
        labels, rows = np.divmod(keys[firsts] >> _COLUMN_BITS, BAND_ROWS)
        order = np.lexsort((-lengths, labels))
        ranks = np.arange(len(order)) - np.searchsorted(labels, labels)
        leaders = order[ranks % _STACK_ROWS == 0]
        stack, lane = np.empty((2, len(order)), int)
        stack[order], lane[order] = np.cumsum(ranks % _STACK_ROWS == 0) - 1, ranks % _STACK_ROWS
        sizes = _STACK_HEAD + _STACK_ROWS * lengths[leaders]
        starts = np.cumsum(sizes) - sizes
        words = np.full(sizes.sum(), len(self._diagonal) - 1, np.uint32)
        words[starts], words[starts + 1] = (
            lengths[leaders],
            distinct[labels[leaders]].view(np.uint32),
        )
        words[starts[:, None] + np.arange(2, _STACK_HEAD)] = 0
        words.view(np.uint16)[2 * (starts[stack] + 2) + lane] = rows
        offsets = np.repeat(starts[stack] + _STACK_HEAD + lane - _STACK_ROWS * firsts, lengths)
        words[offsets + _STACK_ROWS * np.arange(len(keys))] = _bits(keys, 0, _COLUMN_BITS)
        self._stacks.append(words)


@dataclass(frozen=True, slots=True)
class _Pass:
    """One real matrix, times a factor, from one part of a vector to one part of another."""

    kernel: Callable[..., None]
    source: slice
    target: slice
    factor: np.float32
    is_first: bool
    """Whether no earlier pass writes to that part."""


class StoredVectors(Vectors):
    """Holds the amplitudes on the least members of the orbits."""

    def __init__(self, space: Space, team: Team, unit: float, *, needs_phases: bool) -> None:
        self._space, self._team, self._unit = space, team, unit
        amplitudes, self._rows = space.amplitudes(), (space.size // _LANES + 1) * _LANES
        self.is_real = space.symmetry.is_real and not np.iscomplexobj(amplitudes)
        self._parts = [slice(0, self._rows)]
        if needs_phases or not self.is_real:
            self._parts.append(slice(self._rows, 2 * self._rows))
        self.size = self._parts[-1].stop
        self._start = self._laid_out(amplitudes.real, amplitudes.imag)
        self._weights = self._laid_out(space.orbits.sizes, space.orbits.sizes)

    def start(self) -> Array:
        return self._start.copy()

    def noise(self) -> Array:
        return np.asarray(super().noise() * (self._weights > 0))

    def dot(self, first: Array, second: Array) -> float:
        return _stored_kernel.weighted_dot(self._weights, first, second)

    def generator(self, factor: complex, shift: float) -> Product:
        real, *imaginary = self._hamiltonian
        shifted = real._replace(diagonal=real.diagonal - np.float32(shift))
        return self._product([shifted, *imaginary], factor)

    def observable(self, operator: Operator, unit: float) -> Product:
        return self._product(self._matrices(operator, unit), 1.0)

    @cached_property
    def _hamiltonian(self) -> list[_Matrix]:
        return self._matrices(None, self._unit)

    def _laid_out(self, real: Array, imaginary: Array) -> Array:
        vector = np.zeros(self.size, np.float32)
        for part, values in zip(self._parts, (real, imaginary), strict=False):
            vector[part][: len(values)] = values
        return vector

    def _matrices(self, operator: Operator | None, unit: float) -> list[_Matrix]:
        """Give the real part of (operator − its mean) / unit, and its imaginary part if needed."""
        real, imaginary = _Packer(self._rows), _Packer(self._rows)
        for counts, columns, values in self._space.bands(operator):
            real.add(counts, columns, values.real / unit)
            if not self.is_real:
                imaginary.add(counts, columns, values.imag / unit)
        matrices = [real.matrix()]
        rest = split_constant(operator or self._space.symmetry.hamiltonian)[1]
        matrices[0].diagonal[:] -= np.float32(mean_eigenvalue(rest) / unit)
        if not self.is_real:
            second = imaginary.matrix()
            matrices += [second] * bool(
                len(second.windows) or len(second.stacks) or second.diagonal.any()
            )
        return matrices

    def _product(self, matrices: list[_Matrix], factor: complex) -> Product:
        passes: list[_Pass] = []
        kernels = [
            self._team.together(partial(_stored_kernel.apply, *each), self._team.useful(each.reads))
            for each in matrices
        ]
        for number, target in enumerate(self._parts):
            for power, kernel in enumerate(kernels):
                own = complex(factor) * 1j**power
                source = self._parts[1 - number if own.imag else number]
                scale = np.float32(own.real + (own.imag if number else -own.imag))
                passes.append(_Pass(kernel, source, target, scale, power == 0))

        def product(source: Array, out: Array, kept: np.float32) -> None:
            for each in passes:
                each.kernel(
                    source[each.source],
                    out[each.target],
                    each.factor,
                    kept if each.is_first else _ONE,
                )

        return product
