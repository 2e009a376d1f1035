"""Many expectation values of one state, each at the cost of the sites that it spans."""

import numpy as np

from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.models.terms import Product, with_strings
from tadm_core.networks.train import Array

__all__ = ["Transfers"]


class Transfers:
    """A block stands for all sites before one. Blocks come stacked along a first axis."""

    def __init__(self, state: State) -> None:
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

    def _absorb(self, blocks: Array, tensor: Array, matrix: Array) -> Array:
        if not self._pure:
            return np.asarray(blocks @ np.einsum("astb,ts->ab", tensor, matrix))
        left, physical, right = tensor.shape
        kets = blocks @ (matrix @ tensor).reshape(left, -1)  # n bra [a], [a] (s b)
        bra = tensor.reshape(-1, right).conj().T
        return np.asarray(bra @ kets.reshape(len(blocks), left * physical, right))
