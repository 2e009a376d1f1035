"""Cached contractions of everything to the left and to the right of a site."""

from collections.abc import Callable, Sequence

import numpy as np

from tadm_core.networks.contractions import as_matrix, extend_block, extend_overlap
from tadm_core.networks.train import Array, flip

__all__ = ["Blocks", "Environments", "operator_environments", "overlap_environments"]

_Extend = Callable[[Array, int, Array], Array]
"""(block, site, the site's tensor seen from the block's side) -> the block with that site."""


class Blocks:
    """The blocks of one side: block n holds the n sites nearest to that end of the chain.

    They are computed when asked for, and depend on nothing but the tensors. A solve that resumes
    from stored tensors therefore continues to the bit.
    """

    def __init__(self, edge: Array, extend: _Extend, from_right: bool) -> None:
        self._cache = [edge]
        self._extend = extend
        self._from_right = from_right

    def get(self, tensors: Sequence[Array], count: int) -> Array:
        while len(self._cache) <= count:
            site = len(self._cache) - 1
            if self._from_right:
                site = len(tensors) - 1 - site
            tensor = flip(tensors[site]) if self._from_right else tensors[site]
            self._cache.append(self._extend(self._cache[-1], site, np.ascontiguousarray(tensor)))
        return self._cache[count]

    def keep(self, count: int) -> None:
        """Forget the blocks of more than `count` sites."""
        del self._cache[count + 1 :]

    def take_mirrored(self, other: "Blocks", count: int) -> None:
        """Use the conjugates of the other side's blocks, up to that of `count` sites."""
        self._cache = [block.conj() for block in other._cache[: count + 1]]


class Environments:
    """The blocks on both sides, for a list of tensors that the caller owns and changes."""

    def __init__(self, tensors: Sequence[Array], left: Blocks, right: Blocks) -> None:
        self._tensors, self._left, self._right = tensors, left, right

    def left(self, site: int) -> Array:
        """The block of all sites before this one."""
        return self._left.get(self._tensors, site)

    def right(self, site: int) -> Array:
        """The block of all sites after this one."""
        return self._right.get(self._tensors, len(self._tensors) - 1 - site)

    def changed(self, site: int) -> None:
        """Forget the blocks that hold this site. Call it whenever a tensor is replaced."""
        self._left.keep(site)
        self._right.keep(len(self._tensors) - 1 - site)

    def mirror(self) -> None:
        """Take the right blocks from the left ones. All layers must be mirror symmetric."""
        centre = len(self._tensors) // 2
        self.left(centre)
        self._right.take_mirrored(self._left, centre)


def operator_environments(tensors: Sequence[Array], operator: Sequence[Array]) -> Environments:
    """The blocks of ⟨tensors|operator|tensors⟩."""

    def side(matrices: list[Array], from_right: bool) -> Blocks:
        def extend(block: Array, site: int, tensor: Array) -> Array:
            return extend_block(block, matrices[site], tensor, tensor)

        return Blocks(np.ones((1, 1, 1)), extend, from_right)

    left = side([as_matrix(w) for w in operator], from_right=False)
    return Environments(tensors, left, side([as_matrix(flip(w)) for w in operator], True))


def overlap_environments(tensors: Sequence[Array], other: Sequence[Array]) -> Environments:
    """The blocks of ⟨tensors|other⟩."""

    def side(kets: Sequence[Array], from_right: bool) -> Blocks:
        def extend(block: Array, site: int, tensor: Array) -> Array:
            return extend_overlap(block, tensor, kets[site])

        return Blocks(np.ones((1, 1)), extend, from_right)

    flipped = [np.ascontiguousarray(flip(tensor)) for tensor in other]
    return Environments(tensors, side(other, from_right=False), side(flipped, from_right=True))
