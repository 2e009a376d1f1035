"""What the maps of a group do to configurations, by tables for a few sites at a time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tadm_core.models.sites import PARITY
from tadm_core.networks.train import Array
from tadm_core.symmetry.maps import Map, snapped
from tadm_core.symmetry.packing import Packing, odd_bits

__all__ = ["Action"]

_TABLE_BITS = 6
"""A table covers the sites within so many bits, so that all tables fit into the cache."""


class Action:
    """A map g takes the configuration x to ``images(x)[g]``, with the phase ``phases(x, g)``.

    Each map is divided by its number in `characters`, so that a state with these is unchanged.
    """

    def __init__(self, maps: Sequence[Map], characters: Array | None = None) -> None:
        self._site, self.count = maps[0].site, len(maps)
        self.packing = packing = Packing(len(maps[0].places), self._site.dimension)
        self._sites_in_table = max(_TABLE_BITS // packing.bits, 1)
        self.table_bits = self._sites_in_table * packing.bits
        # These three are indexed (site, map), (digit, map) and (site, digit, map).
        self._places = np.array([each.places for each in maps]).T
        self._swaps = np.array([each.swap for each in maps], np.uint64).T
        phases = np.stack([each.phases for each in maps], axis=2)
        if self._site.is_fermionic:  # where a swap is odd, it passes the fermions of other sites
            signs = self._site.matrix(PARITY).diagonal()
            is_odd = signs[self._swaps[0]] < 0
            phases[1::2] *= np.where(is_odd, signs[:, None], 1)
        phases[0] /= 1 if characters is None else characters
        phases = snapped(phases)
        self._phases = phases if phases.imag.any() else phases.real

    @property
    def key(self) -> tuple[object, ...]:
        """What is equal for two actions only if they are the same."""
        return self._site, *(each.tobytes() for each in (self._places, self._swaps, self._phases))

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self._phases)

    @cached_property
    def has_phases(self) -> bool:
        return self._site.is_fermionic or bool((self._phases != 1).any())

    @cached_property
    def tables(self) -> Array:
        """Indexed (table, bits, map), from the lowest bits. An image is the XOR over the tables."""
        shifts = self.packing.shifts[self._places]
        return self._tabled(self._swaps[None] << shifts[:, None], np.bitwise_xor)

    def images(self, configurations: Array) -> Array:
        """Give all images, indexed (configuration, map)."""
        return self._looked_up(self.tables, np.bitwise_xor, configurations, slice(None))

    def phases(self, configurations: Array, maps: Array) -> Array:
        """Give the phase of each configuration under the map that is numbered beside it."""
        phases = self._looked_up(self._phase_tables, np.multiply, configurations, maps)
        if not self._site.is_fermionic:
            return phases
        odd, passed = (
            self._looked_up(tables, np.bitwise_xor, configurations, maps)
            for tables in self._fermion_tables
        )
        return np.asarray(phases * (1 - 2 * odd_bits(odd & passed).view(np.int8)))

    def blurs(self, known: int) -> Array:
        """Give for each map the bits to which it takes the sites from `known` on."""
        fields = np.uint64(2**self.packing.bits - 1) << self.packing.shifts[self._places[known:]]
        return np.asarray(np.bitwise_or.reduce(fields, axis=0))

    @cached_property
    def _phase_tables(self) -> Array:
        return self._tabled(self._phases, np.multiply)

    @cached_property
    def _fermion_tables(self) -> tuple[Array, Array]:
        """They mark the sites with an odd number of fermions, and the later ones that they pass."""
        sites = np.arange(self.packing.length, dtype=np.uint64)
        is_odd = odd_bits(self._swaps).astype(np.uint64)
        passes = (sites[:, None] < sites)[..., None] & (self._places[:, None] > self._places)
        passed = (passes << sites[:, None]).sum(axis=1, dtype=np.uint64)
        return (
            self._tabled(is_odd << sites[:, None, None], np.bitwise_xor),
            self._tabled(is_odd * passed[:, None], np.bitwise_xor),
        )

    def _tabled(self, by_site: Array, join: np.ufunc) -> Array:
        """Join what each digit of each site contributes into tables for several sites."""
        width, (length, dimension, count) = self._sites_in_table, by_site.shape
        shape = (-(-length // width) * width, 2**self.packing.bits, count)
        padded = np.full(shape, join.identity, by_site.dtype)
        padded[:length, :dimension] = by_site[::-1]
        tables = padded[::width]
        for higher in range(1, width):
            joined = join(padded[higher::width, :, None], tables[:, None])
            tables = joined.reshape(len(tables), -1, count)
        return np.ascontiguousarray(tables)

    def _looked_up(
        self, tables: Array, join: np.ufunc, configurations: Array, maps: Array | slice
    ) -> Array:
        mask = np.uint64(2**self.table_bits - 1)
        found: Array = tables[0][(configurations & mask).view(np.int64), maps]
        for number in range(1, len(tables)):
            bits = (configurations >> np.uint64(number * self.table_bits)) & mask
            join(found, tables[number][bits.view(np.int64), maps], out=found)
        return found
