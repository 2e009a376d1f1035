"""Moving the centre of the train by one site, and widening the bond that it crosses.

New directions enter with weight zero, so neither M nor the objective changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tadm_core.networks.contractions import as_matrix, half_product
from tadm_core.networks.decompositions import fast_qr, qr
from tadm_core.networks.train import Array, absorb, flip
from tadm_core.solver.environments import Environments
from tadm_core.solver.workspace import Workspace

__all__ = ["Growth", "move_centre"]


@dataclass(frozen=True, slots=True)
class Growth:
    """How one bond may grow."""

    most: int
    least: int
    """Random directions fill the bond up to this size, as two sites cannot see every coupling."""
    threshold: float
    """A direction of the residual is added only if its singular value exceeds this."""
    seed: tuple[int, ...]


def move_centre(workspace: Workspace, site: int, neighbour: int, growth: Growth) -> None:
    """Make `site` orthonormal and pass its weight on to `neighbour`."""

    def oriented(tensor: Array) -> Array:
        return tensor if neighbour > site else flip(tensor)

    tensor, following = oriented(workspace.tensors[site]), oriented(workspace.tensors[neighbour])
    basis, weight = fast_qr(tensor.reshape(-1, tensor.shape[2]))
    following = absorb(weight, following)
    most = min(growth.most, len(basis))
    if basis.shape[1] < most:
        if growth.least < most:
            residual = _two_site_residual(workspace, site, neighbour)
            outside = residual - basis @ (basis.conj().T @ residual)
            strongest = _strongest(outside, growth.threshold)
            basis = _extended(basis, strongest[:, : most - basis.shape[1]])
        missing = min(growth.least, most) - basis.shape[1]
        if missing > 0:
            random = np.random.default_rng(growth.seed).standard_normal((len(basis), missing))
            basis = _extended(basis, random)
        zeros = np.zeros((basis.shape[1] - len(following), *following.shape[1:]))
        following = np.concatenate([following, zeros])
    workspace.put(site, oriented(basis.reshape(*tensor.shape[:2], -1)))
    workspace.put(neighbour, oriented(following))


def _strongest(matrix: Array, threshold: float) -> Array:
    """The left singular vectors above the threshold, largest first, at a third of an SVD's cost."""
    if np.linalg.norm(matrix) <= threshold:
        return matrix[:, :0]
    squares, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    return np.asarray(vectors[:, squares > max(threshold**2, 1e-14 * squares[-1])][:, ::-1])


def _extended(basis: Array, candidates: Array) -> Array:
    if not candidates.size:
        return basis
    whole, _ = qr(np.concatenate([basis, candidates], axis=1))
    return np.concatenate([basis, whole[:, basis.shape[1] :]], axis=1)


def _two_site_residual(workspace: Workspace, site: int, neighbour: int) -> Array:
    """b − NM on two sites, as a matrix with the outer legs of `site` as rows."""
    step = neighbour - site
    # The pivot has no physical leg to open, so the site behind it comes along.
    is_pivot = workspace.tensors[neighbour].shape[1] == 1
    beyond = [neighbour + step, neighbour] if is_pivot else [neighbour]
    near_rhs, near_image = _halves(workspace, [site], from_left=step > 0)
    far_rhs, far_image = _halves(workspace, beyond, from_left=step < 0)
    return np.asarray(near_rhs @ far_rhs.T - near_image @ far_image.T)


def _halves(workspace: Workspace, sites: list[int], from_left: bool) -> tuple[Array, Array]:
    """One side's factors of b and of NM: its block times one site and perhaps the pivot."""

    def block(environments: Environments) -> Array:
        return environments.left(sites[0]) if from_left else environments.right(sites[0])

    def merged(tensors: Sequence[Array]) -> Array:
        first, *pivots = (tensors[site] if from_left else flip(tensors[site]) for site in sites)
        for pivot in pivots:
            first = first @ pivot.reshape(pivot.shape[0], pivot.shape[-1])
        return first

    problem = workspace.problem
    matrix = as_matrix(merged(problem.operator.tensors))
    image = half_product(block(workspace.operator), matrix, merged(workspace.tensors))
    rhs = absorb(block(workspace.rhs), merged(problem.rhs.tensors))
    return rhs.reshape(len(image), -1), image
