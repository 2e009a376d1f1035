"""The quadratic form that the sweeps minimise, and its mirror-symmetric layout."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tadm_core.networks.algebra import times_product
from tadm_core.networks.compression import left_canonical
from tadm_core.networks.contractions import extend_overlap
from tadm_core.networks.decompositions import qr
from tadm_core.networks.train import Array, Train, flip

__all__ = ["Problem", "fold"]


@dataclass(frozen=True, slots=True)
class Problem:
    """Minimise 1 + ⟨M|N + ridge|M⟩ − 2 Re⟨b|M⟩ over trains M. All scales lie inside the tensors."""

    operator: Train
    """N: positive semi-definite, with diagonal entries of order one."""
    rhs: Train
    """b."""
    ridge: float
    """A little above N's rounding. Without it M can grow along N's kernel until the rounding
    errors pass for gains."""
    generator: Train
    """N is a function of this operator, which is Hermitian after division by `phase`."""
    phase: complex
    remaining: Callable[[Train, float], float]
    """(M, its objective) -> roughly how far that objective lies above the least possible."""
    dense_solution: Callable[[], tuple[Array, float]]
    """The best M as a vector, and its objective. It is asked for only when M can hold any."""
    ill_conditioned: bool
    """Whether a preconditioner is known to pay from the start."""
    parity: int = 0
    """b's sign under the mirror, once `fold` has laid the problem out for it; otherwise 0."""
    has_pivot: bool = False
    """Whether `fold` put a site of dimension one into the middle of an even train."""

    @property
    def centre(self) -> int:
        return len(self.rhs) // 2

    def full_bonds(self, limit: int) -> list[int]:
        """The largest useful size of the bond to the left of each site and of the last bond."""
        sizes = [tensor.shape[1] for tensor in self.rhs.tensors]
        left, right = [1], [1]
        for first, last in zip(sizes, sizes[::-1], strict=True):
            left.append(min(left[-1] * first, limit))
            right.append(min(right[-1] * last, limit))
        return [min(pair) for pair in zip(left, right[::-1], strict=True)]

    def is_complete(self, D: int) -> bool:
        """Whether M can hold any vector at this bond dimension."""
        return self.full_bonds(D) == self.full_bonds(D + 1)

    def layout_of_vector(self, vector: Array) -> list[Array]:
        """The tensors of a dense vector, with no rounding: all but the centre are identities."""
        sizes = [tensor.shape[1] for tensor in self.rhs.tensors]
        bonds = self.full_bonds(vector.size)
        shapes = list(zip(bonds[:-1], sizes, bonds[1:], strict=True))
        tensors = [np.eye(max(a, b), dtype=vector.dtype) for a, _, b in shapes]
        tensors[self.centre] = vector
        return [tensor.reshape(shape) for tensor, shape in zip(tensors, shapes, strict=True)]

    def to_layout(self, train: Train) -> list[Array]:
        """The tensors of a train that is canonical about its middle, with the pivot if any."""
        tensors = list(train.tensors)
        if self.has_pivot:
            site = flip(tensors[self.centre])
            q, r = qr(site.reshape(-1, site.shape[2]))
            parts = (r.T[:, None, :], flip(q.reshape(*site.shape[:2], -1)))
            tensors[self.centre : self.centre + 1] = map(np.ascontiguousarray, parts)
        return tensors

    def from_layout(self, tensors: tuple[Array, ...]) -> Train:
        """The inverse of `to_layout`."""
        if not self.has_pivot:
            return Train(tensors)
        c = self.centre
        merged = np.tensordot(tensors[c][:, 0, :], tensors[c + 1], axes=1)
        return Train((*tensors[:c], merged, *tensors[c + 2 :]))


def fold(problem: Problem, parity: int, weights: list[Array]) -> Problem:
    """Rewrite a mirror-symmetric problem so that its right tensors mirror its left ones.

    The blocks to the right of a mirrored M are then the conjugates of those to the left.
    N is regauged in the norm that the site weights give.
    """
    return dataclasses.replace(
        problem,
        operator=_folded(problem.operator, weights),
        rhs=_folded(problem.rhs),
        generator=_folded(problem.generator),
        parity=parity,
        has_pivot=len(weights) % 2 == 0,
    )


def _folded(train: Train, weights: list[Array] | None = None) -> Train:
    train = left_canonical(times_product(train, weights) if weights else train)
    half = len(train) // 2
    left = train.tensors[:half]
    overlap = np.ones((1, 1))
    for mine, theirs in zip(left, train.tensors[::-1], strict=False):
        bra, ket = (t.reshape(t.shape[0], -1, t.shape[-1]) for t in (mine.conj(), flip(theirs)))
        overlap = extend_overlap(overlap, bra, ket)
    if len(train) % 2:
        middle = train.tensors[half] @ overlap.T
    else:
        middle = overlap.T.reshape(len(overlap), *[1] * (left[0].ndim - 2), -1)
    if weights:  # before mirroring, so that the two halves agree to the bit
        inverses = [np.linalg.inv(weight) for weight in weights[: half + 1]]
        left = times_product(Train(left), inverses[:half]).tensors
        middle = inverses[half].T @ middle if len(train) % 2 else middle
    factor = math.exp(train.log_scale / len(train))
    left = tuple(tensor * factor for tensor in left)
    right = tuple(flip(tensor).conj() for tensor in left[::-1])
    tensors = (*left, middle * factor if len(train) % 2 else middle, *right)
    return Train(tuple(np.ascontiguousarray(tensor) for tensor in tensors))
