"""The amplitudes of a pure state on a list of configurations."""

import numpy as np

from tadm_core.networks.train import Array, Train
from tadm_core.symmetry.packing import Packing

__all__ = ["amplitudes_of"]

_AMPLITUDES_AT_ONCE = 2**21
"""So many configurations times the bond dimension are evaluated together."""


def amplitudes_of(state: Train, configurations: Array) -> Array:
    """Give amplitudes of a pure state. Each distinct half of a configuration is followed once."""
    packing, tensors = Packing(len(state), state.tensors[0].shape[1]), state.balanced().tensors
    found = np.empty(len(configurations), np.result_type(*tensors))
    if state.max_bond == 1:
        found[:] = 1
        for site, tensor in enumerate(tensors):
            found *= tensor.ravel()[packing.digit(configurations, site)]
        return found
    cut, step = len(tensors) // 2, _AMPLITUDES_AT_ONCE // (state.max_bond * packing.dimension)
    right_bits = np.uint64(2 ** (packing.bits * (len(tensors) - cut)) - 1)
    for start in range(0, len(configurations), step):
        some, halves = configurations[start : start + step], []
        for bits, sites in (~right_bits, range(cut)), (right_bits, range(cut, len(tensors))[::-1]):
            distinct, back = np.unique(some & bits, return_inverse=True)
            rows, every = np.ones((len(distinct), 1)), np.arange(len(distinct))
            for site in sites:
                tensor = tensors[site] if site < cut else tensors[site].swapaxes(0, 2)
                grown = (rows @ tensor.reshape(len(tensor), -1)).reshape(-1, *tensor.shape[1:])
                rows = grown[every, packing.digit(distinct, site)]
            halves.append(rows[back])
        found[start : start + step] = np.einsum("na,na->n", *halves)
    return found
