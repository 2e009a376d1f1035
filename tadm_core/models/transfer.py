"""Many expectation values of one state, each at the cost of the sites that it spans."""

import math
from functools import cached_property, reduce

import numpy as np

from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.models.terms import Product, with_strings
from tadm_core.networks.train import Array

__all__ = ["Transfers"]

_MOST_STEPS = 8
"""Terms that cover the chain more often than this are measured as one MPO."""


class Transfers:
    """A block stands for all sites before one. Blocks come stacked along a first axis."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._pure, self._identity = state.pure, np.eye(state.dimension)
        self._tensors = state.train.balanced().tensors
        edge = np.ones((1, 1, 1) if state.pure else (1, 1))
        self._lefts, self._rights = [edge], [edge]
        for first, last in zip(self._tensors, self._tensors[::-1], strict=True):
            self._lefts.append(self._absorb(self._lefts[-1], first, self._identity))
            self._rights.append(
                self._absorb(self._rights[-1], last.swapaxes(0, -1), self._identity)
            )

    def before(self, site: int) -> Array:
        """The block with identities on all earlier sites."""
        return self._lefts[site]

    def step(self, blocks: Array, site: int, matrix: Array) -> Array:
        return self._absorb(blocks, self._tensors[site], matrix)

    def close(self, blocks: Array, site: int) -> Array:
        """The expectation values, with identities from `site` on."""
        right = self._rights[len(self._tensors) - site].ravel()
        return np.asarray(blocks.reshape(len(blocks), len(right)) @ right)

    def expectation(self, product: Product, kind: Site) -> complex:
        words = dict(with_strings(product, kind).factors)
        blocks = self.before(min(words))
        for site in range(min(words), max(words) + 1):
            blocks = self.step(blocks, site, kind.matrix(*words.get(site, ("I",))))
        return product.coeff * complex(self.close(blocks, max(words) + 1)[0])

    def mean(self, operator: Operator) -> float:
        """Give the expectation value of a Hermitian operator."""
        constant, rest = split_constant(operator)
        products = [with_strings(each, rest.site) for each in rest.products or ()]
        steps = sum(each.factors[-1][0] - each.factors[0][0] + 1 for each in products)
        if rest.products is None or steps > _MOST_STEPS * rest.length:
            return float(self._state.expectation(operator))
        return constant + math.fsum(self.expectation(p, rest.site).real for p in rest.products)

    @cached_property
    def sites(self) -> Array:
        """The density matrix of each site."""
        matrices = []
        for left, tensor, right in zip(
            self._lefts, self._tensors, self._rights[-2::-1], strict=False
        ):
            if self._pure:
                kets = np.tensordot(left[0], tensor, axes=1) @ right[0].T
                matrices.append(np.tensordot(kets, tensor.conj(), axes=([0, 2], [0, 2])))
            else:
                matrices.append(np.tensordot(left[0], tensor, axes=1) @ right[0])
        return np.array(matrices)

    def stretch(self, first: int, count: int) -> Array:
        """Give the density matrix of a few sites in a row."""
        if self._state.train.max_bond == 1:
            return np.asarray(reduce(np.kron, self.sites[first : first + count]))
        dimension, blocks = len(self._identity), self.before(first)
        units = np.eye(dimension**2).reshape(-1, dimension, dimension).swapaxes(1, 2)
        for site in range(first, first + count):
            grown = np.stack([self.step(blocks, site, unit) for unit in units], axis=1)
            blocks = grown.reshape(-1, *grown.shape[2:])
        entries = self.close(blocks, first + count).reshape([dimension] * 2 * count)
        by_side = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
        return entries.transpose(by_side).reshape(dimension**count, -1)

    def _absorb(self, blocks: Array, tensor: Array, matrix: Array) -> Array:
        if not self._pure:
            return np.asarray(blocks @ np.einsum("astb,ts->ab", tensor, matrix))
        left, physical, right = tensor.shape
        kets = blocks @ (matrix @ tensor).reshape(left, -1)  # n bra [a], [a] (s b)
        bra = tensor.reshape(-1, right).conj().T
        return np.asarray(bra @ kets.reshape(len(blocks), left * physical, right))
