"""The compiled loops that find the orbit of a configuration in a large sector.

Indices are unsigned, or numba would test their sign.
"""

import numpy as np
from numba import uint64

from tadm_core.compiling import compiled
from tadm_core.networks.train import Array

__all__ = ["fill", "find", "smallest_images"]

_SCATTER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio. A product with it spreads all bits of a number over the high ones."""
_HIGH = np.uint64(32)
"""The bits of that product from here on choose the place in the hash table."""


@compiled
def smallest_images(
    tables: Array,
    bits: np.uint64,
    blurs: Array,
    configurations: Array,
    least: Array,
    maps: Array,
    counts: Array,
) -> None:
    """Fill the last three arrays as `Orbits._smallest_images` describes."""
    order, mask = uint64(len(blurs)), (uint64(1) << bits) - uint64(1)
    images, flat = np.empty(order, np.uint64), tables.ravel()
    for index in range(len(configurations)):
        rest = configurations[index]
        for each in range(order):
            images[each] = blurs[each]
        for table in range(uint64(len(tables))):
            start = ((table << bits) + (rest & mask)) * order
            rest >>= bits
            for each in range(order):
                images[each] |= flat[start + each]
        smallest = images[0]
        for each in range(order):
            smallest = min(smallest, images[each])
        count = chosen = uint64(0)
        for each in range(order):
            is_smallest = uint64(images[each] == smallest)
            count += is_smallest
            chosen = max(chosen, each * is_smallest)
        least[index], maps[index], counts[index] = smallest, chosen, count


@compiled
def fill(table: Array, keys: Array) -> None:
    """Enter the index of each key into a hash table whose length is a power of two."""
    mask = uint64(len(table) - 1)
    for index in range(len(keys)):
        place = (keys[index] * _SCATTER >> _HIGH) & mask
        while table[place] >= 0:
            place = (place + uint64(1)) & mask
        table[place] = index


@compiled
def find(table: Array, keys: Array, wanted: Array) -> Array:
    """Give the index of each wanted key, or −1.

    The first two loops have no branch, so the processor waits for many reads at once.
    """
    mask, found = uint64(len(table) - 1), np.empty(len(wanted), np.int32)
    met = np.empty(len(wanted), np.uint64)
    for index in range(len(wanted)):
        found[index] = table[(wanted[index] * _SCATTER >> _HIGH) & mask]
    for index in range(len(wanted)):
        met[index] = keys[found[index]]
    for index in range(len(wanted)):
        if met[index] != wanted[index]:
            place = (wanted[index] * _SCATTER >> _HIGH) & mask
            while table[place] >= 0 and keys[table[place]] != wanted[index]:
                place = (place + uint64(1)) & mask
            found[index] = table[place]
    return found
