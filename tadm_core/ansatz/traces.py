"""Traces of an average with operators, in any ansatz.

Only real parts are kept, so with Hermitian operators this measures the Hermitian part of ρ̄.
"""

from collections.abc import Sequence

import numpy as np

from tadm_core.ansatz.base import TraceNetwork
from tadm_core.networks.algebra import unscale
from tadm_core.networks.compression import split_norm
from tadm_core.networks.contractions import as_matrix, extend_block
from tadm_core.networks.train import Array, Train, flip

__all__ = ["pair_table", "trace_with", "traces_of_strings"]

_Block = tuple[Array, float]
"""A block of norm one and the logarithm of its scale."""

_LEFT_EDGE: _Block = (np.ones((1, 1, 1)), 0.0)


def _extend(
    network: TraceNetwork, block: _Block, site: int, tensor: Array, from_right: bool = False
) -> _Block:
    layers = network.layers(site, tensor)
    bra, operator, ket = (np.ascontiguousarray(flip(t) if from_right else t) for t in layers)
    array, log_factor = split_norm(extend_block(block[0], as_matrix(operator), bra, ket))
    return array, block[1] + log_factor


def _join(network: TraceNetwork, left: _Block, right: _Block) -> float:
    value = complex(left[0].ravel() @ right[0].ravel())
    return network.sign * unscale(value, left[1] + right[1] + network.log_scale).real


def trace_with(networks: Sequence[TraceNetwork], operator: Train) -> float:
    """Re tr(ρ̄ O)."""
    total = 0.0
    for network in networks:
        block = _LEFT_EDGE
        for site, tensor in enumerate(operator.tensors):
            block = _extend(network, block, site, tensor)
        total += _join(network, block, (network.right_edge, operator.log_scale))
    return total


def traces_of_strings(
    networks: Sequence[TraceNetwork],
    length: int,
    strings: Sequence[Sequence[tuple[int, int]]],
    matrices: Sequence[Array],
) -> Array:
    """Re tr(ρ̄ ∏ o) for each string of (site, index into `matrices`), with rising sites.

    The blocks outside the strings are contracted once, and strings that begin alike share that
    beginning.
    """
    tensors = [matrix[None, :, :, None] for matrix in matrices]
    tensors.append(np.eye(len(matrices[0]))[None, :, :, None])
    one = len(matrices)
    words = [
        [dict(string).get(site, one) for site in range(string[-1][0] + 1)] for string in strings
    ]
    # With the identity last, this order never returns to a block that it has dropped.
    order = sorted(range(len(words)), key=words.__getitem__)
    values = np.zeros(len(strings))
    for network in networks:
        rights = {length: (network.right_edge, 0.0)}
        for site in range(length - 1, min(map(len, words)) - 1, -1):
            rights[site] = _extend(network, rights[site + 1], site, tensors[one], from_right=True)
        path: list[int] = []
        lefts = [_LEFT_EDGE]
        for index in order:
            word = words[index]
            pairs = enumerate(zip(path, word, strict=False))
            shared = next((n for n, (a, b) in pairs if a != b), min(len(path), len(word)))
            del lefts[shared + 1 :]
            for site in range(shared, len(word)):
                lefts.append(_extend(network, lefts[-1], site, tensors[word[site]]))
            path = word
            values[index] += _join(network, lefts[-1], rights[len(word)])
    return values


def pair_table(networks: Sequence[TraceNetwork], length: int, matrix: Array) -> Array:
    """Re tr(ρ̄ oᵢoⱼ) for all i and j, in L²/2 steps for each network."""
    # An imaginary o is i times a real matrix, which keeps the steps real.
    sign = 1.0 if matrix.real.any() else -1.0
    own = matrix if sign > 0 else matrix.imag
    one, single, square = (m[None, :, :, None] for m in (np.eye(len(own)), own, own @ own))
    upper = np.zeros((length, length))
    for network in networks:
        rights = [(network.right_edge, 0.0)]
        for site in range(length - 1, 0, -1):
            rights.append(_extend(network, rights[-1], site, one, from_right=True))
        left, begun = _LEFT_EDGE, list[_Block]()
        for site in range(length):
            right = rights.pop()
            ending = _extend(network, right, site, single, from_right=True)
            upper[:site, site] += [_join(network, block, ending) for block in begun]
            upper[site, site] += _join(network, _extend(network, left, site, square), right) / 2
            fresh = _extend(network, left, site, single)
            left, *begun = (*_extend_all(network, [left, *begun], site, one), fresh)
    return sign * (upper + upper.T)


def _extend_all(
    network: TraceNetwork, blocks: list[_Block], site: int, tensor: Array
) -> list[_Block]:
    """`_extend` for many blocks, with the layers made once."""
    bra, operator, ket = map(np.ascontiguousarray, network.layers(site, tensor))
    matrix = as_matrix(operator)
    extended = ((split_norm(extend_block(b, matrix, bra, ket)), scale) for b, scale in blocks)
    return [(array, scale + log_factor) for (array, log_factor), scale in extended]
