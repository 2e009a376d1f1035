"""Extrapolating across sweeps. One-site updates creep along narrow valleys; this follows them."""

from collections.abc import Sequence
from itertools import pairwise

from tadm_core.networks.contractions import project_local
from tadm_core.networks.decompositions import fast_qr
from tadm_core.networks.train import Array, flip
from tadm_core.solver.environments import overlap_environments

__all__ = ["extrapolate"]


def extrapolate(
    new: Sequence[Array], old: Sequence[Array], weight: float, path: Sequence[int], mirrored: bool
) -> list[Array]:
    """new + weight · (new − old), fitted within the bonds of `new` along the path of one sweep."""
    tensors = list(new)
    parts = [
        (factor, train, overlap_environments(tensors, train))
        for factor, train in ((1 + weight, new), (-weight, old))
    ]

    def fit(site: int) -> Array:
        first, second = (
            factor * project_local(overlaps.left(site), train[site], overlaps.right(site))
            for factor, train, overlaps in parts
        )
        return first + second

    def put(site: int, tensor: Array) -> None:
        tensors[site] = tensor
        for _, _, overlaps in parts:
            overlaps.changed(site)

    for site, neighbour in pairwise(path):
        tensor = fit(site) if neighbour > site else flip(fit(site))
        basis = fast_qr(tensor.reshape(-1, tensor.shape[2]))[0].reshape(*tensor.shape[:2], -1)
        put(site, basis if neighbour > site else flip(basis))
    centre = path[-1]
    for site in range(centre if mirrored else 0):
        put(len(tensors) - 1 - site, flip(tensors[site]).conj())
    put(centre, fit(centre))
    return tensors
