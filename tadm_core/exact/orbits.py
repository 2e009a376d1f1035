"""The basis of a sector: one vector for each orbit of configurations under a group.

An orbit is known by its least member. A vector of the sector has the same amplitude on all members,
but for the phases of the maps, so its amplitudes on the least members say everything. An orbit
whose least member is kept by some map with a phase other than one holds no such vector.
"""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from tadm_core.networks.train import Array
from tadm_core.symmetry.action import Action
from tadm_core.symmetry.moves import Moves
from tadm_core.symmetry.reach import Reach

__all__ = ["Orbits", "orbits_of"]

_COMPILED_FROM = 2**21
"""From so many configurations on, the compiled search is worth the second that it takes to load."""
_IMAGES_AT_ONCE = 2**16
"""So many images fit into the cache."""
_PRUNED_FROM = 512
"""Fewer beginnings of configurations than this are extended without a test."""
_SHARED_UP_TO = 2**16
"""Bases with at most so many vectors are kept for the next case, such as the next seed."""
_MOST_SHARED = 64
"""At most so many bases are kept."""
_KEEPS_UP_TO = 2**10
"""A basis of at most so many vectors also keeps the structure of its matrices."""
_MOST_KEPT = 16
"""One basis keeps at most so many structures."""

_T = TypeVar("_T")

_shared: dict[Hashable, "Orbits"] = {}


def orbits_of(reach: Reach, action: Action) -> "Orbits":
    """Give the orbits in a reachable set. Small ones are listed once for all who ask."""
    if reach.count > _SHARED_UP_TO * action.count:
        return Orbits(reach, action)
    return _recalled(_shared, _MOST_SHARED, (reach, action.key), lambda: Orbits(reach, action))


def _recalled(kept: dict[Hashable, _T], most: int, key: Hashable, make: Callable[[], _T]) -> _T:
    """Give what is kept under a key, or make and keep it. A full store is emptied first."""
    if (found := kept.get(key)) is None:
        if len(kept) >= most:
            kept.clear()
        found = kept[key] = make()
    return found


class Orbits:
    """`least` lists the least member of each orbit in rising order, and `sizes` its members."""

    def __init__(self, reach: Reach, action: Action) -> None:
        self.reach, self.action = reach, action
        self._kept: dict[Hashable, Any] = {}
        self._is_large = reach.count >= _COMPILED_FROM
        if action.count == 1:
            self.least = reach.listed()
            self.sizes = np.ones(len(self.least), np.float32)
            return
        least = reach.listed(self._may_be_least)
        counts = self._smallest_images(least)[2]
        short = np.flatnonzero(counts > 1) if action.has_phases else np.zeros(0, int)
        for some in np.array_split(short, 1 + len(short) * action.count // _IMAGES_AT_ONCE):
            rows, maps = np.nonzero(action.images(least[some]) == least[some, None])
            is_turned = np.abs(action.phases(least[some[rows]], maps) - 1) > 1e-6
            counts[some[rows[is_turned]]] = 0
        self.least = least[counts > 0]
        self.sizes = (action.count // counts[counts > 0]).astype(np.float32)

    def __len__(self) -> int:
        return len(self.least)

    def shared(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Give ``make()``. A small basis keeps it for the next Hamiltonian that has this key."""
        if len(self) > _KEEPS_UP_TO:
            return make()
        return cast(_T, _recalled(self._kept, _MOST_KEPT, key, make))

    def locate(self, configurations: Array) -> tuple[Array, Array | float]:
        """Give each configuration's orbit, or −1, and its amplitude if the least member has 1."""
        if self.action.count == 1:
            return self._indices(configurations), 1.0
        least, maps, _ = self._smallest_images(configurations)
        has_phases = self.action.has_phases
        phases = self.action.phases(configurations, maps).conj() if has_phases else 1.0
        return self._indices(least), phases

    def entries(self, moves: Moves, rows: slice) -> tuple[Array, Array, Array]:
        """Give some rows of an operator that the group keeps, as it acts on the least members.

        These are the number of entries in each row, their columns and their values. A column may
        come twice in a row.
        """
        least = self.least[rows]
        amplitudes = moves.amplitudes(least).T
        is_entry = amplitudes != 0
        is_entry[:, 0] = True  # so that a field which happens to cancel changes no structure

        def structure() -> tuple[Array, Array, Array, Array, Array | float]:
            places, which = np.nonzero(is_entry)
            columns, phases = self.locate(least[places] ^ moves.flips[which])
            if not (inside := columns >= 0).all():
                places, which, columns = places[inside], which[inside], columns[inside]
                phases = phases if isinstance(phases, float) else phases[inside]
            return np.bincount(places, minlength=len(least)), places, which, columns, phases

        key = rows.start, moves.flips.tobytes(), np.packbits(is_entry.T).tobytes()
        counts, places, which, columns, phases = self.shared(key, structure)
        return counts, columns, amplitudes[places, which] * phases

    def _may_be_least(self, beginnings: Array, known: int) -> Array:
        """Keep a beginning unless one of its images is smaller, whatever the other sites hold."""
        if len(beginnings) < _PRUNED_FROM and known < self.action.packing.length:
            return np.ones(len(beginnings), bool)
        return np.asarray(self._smallest_images(beginnings, known)[0] >= beginnings)

    def _smallest_images(
        self, configurations: Array, known: int | None = None
    ) -> tuple[Array, Array, Array]:
        """Give the smallest image of each, a map that leads to it, and the number of such maps.

        With `known`, the sites from there on count as having all their bits set.
        """
        action, count = self.action, len(configurations)
        blurs = action.blurs(action.packing.length if known is None else known)
        least, (maps, counts) = np.empty(count, np.uint64), np.empty((2, count), np.int32)
        if self._is_large:
            from tadm_core.exact import _search_kernel

            given = action.tables, np.uint64(action.table_bits), blurs, configurations
            _search_kernel.smallest_images(*given, least, maps, counts)
            return least, maps, counts
        step = _IMAGES_AT_ONCE // action.count
        for some in (slice(start, start + step) for start in range(0, count, step)):
            images = action.images(configurations[some]) | blurs
            maps[some] = images.argmin(axis=1)
            least[some] = images[np.arange(len(images)), maps[some]]
            counts[some] = np.count_nonzero(images == least[some, None], axis=1)
        return least, maps, counts

    def _indices(self, least: Array) -> Array:
        if self._is_large:
            from tadm_core.exact import _search_kernel

            return _search_kernel.find(self._table, self.least, least)
        places = np.searchsorted(self.least, least).astype(np.int32)
        return np.where(self.least.take(places, mode="clip") == least, places, np.int32(-1))

    @cached_property
    def _table(self) -> Array:
        from tadm_core.exact import _search_kernel

        table = np.full(2 ** (3 * len(self)).bit_length(), -1, np.int32)
        _search_kernel.fill(table, self.least)
        return table
