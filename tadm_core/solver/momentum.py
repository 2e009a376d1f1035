"""Extrapolating across sweeps. One-site updates creep along narrow valleys; this follows them."""

from collections.abc import Sequence

import numpy as np

from tadm_core.networks.contractions import extend_overlap, project_local
from tadm_core.networks.decompositions import fast_qr
from tadm_core.networks.train import Array, absorb, flip

__all__ = ["extrapolate"]


def extrapolate(
    new: Sequence[Array], old: Sequence[Array], weight: float, mirrored: bool
) -> list[Array]:
    """new + weight · (new − old), fitted within the bonds of `new`.

    Both are canonical about the centre, and so is the result. Each half is fitted with the other
    half of `new` held fixed, which is exact to first order in the difference.
    """
    centre = len(new) // 2
    new_turned, old_turned = ([flip(tensor) for tensor in train[::-1]] for train in (new, old))
    left, left_overlaps = _fit_half(new, old, weight, centre)
    if mirrored:
        right, right_overlaps = [t.conj() for t in left], [o.conj() for o in left_overlaps]
    else:
        right, right_overlaps = _fit_half(new_turned, old_turned, weight, len(new) - 1 - centre)
    from_new, from_old = (
        project_local(before, train[centre], after)
        for before, train, after in zip(left_overlaps, (new, old), right_overlaps, strict=True)
    )
    middle = (1 + weight) * from_new - weight * from_old
    return [*left, middle, *(flip(tensor) for tensor in right[::-1])]


def _fit_half(
    new: Sequence[Array], old: Sequence[Array], weight: float, count: int
) -> tuple[list[Array], list[Array]]:
    """The first `count` tensors, and their overlaps with those of `new` and of `old`."""
    overlap = np.ones((1, 1))
    for site in range(len(new) - 1, count, -1):
        overlap = extend_overlap(overlap, flip(new[site]), flip(old[site]))
    # Going outwards: both trains' weights in an orthonormal basis of what `new` has further in.
    weights, carry = [], np.eye(new[count].shape[2])
    for site in range(count, 0, -1):
        tensor = (new[site].reshape(-1, len(carry.T)) @ carry.T).reshape(len(new[site]), -1)
        basis, carry = fast_qr(tensor.T)
        bra = flip(basis.T.reshape(len(carry), new[site].shape[1], -1))
        overlap = extend_overlap(overlap, bra, flip(old[site]))
        weights.append((carry, overlap))
    tensors, overlaps = [], [np.ones((1, 1))] * 2
    for site, (new_weight, old_weight) in enumerate(reversed(weights)):
        halves = [
            absorb(before, train[site]).reshape(-1, train[site].shape[2])
            for before, train in zip(overlaps, (new, old), strict=True)
        ]
        basis, _ = fast_qr(
            halves[0] @ ((1 + weight) * new_weight.T) - halves[1] @ (weight * old_weight.T)
        )
        overlaps = [basis.conj().T @ half for half in halves]
        tensors.append(basis.reshape(-1, new[site].shape[1], basis.shape[1]))
    return tensors, overlaps
