"""Moving the centre of the train by one site, and widening the bond that it crosses.

New directions enter with weight zero, so neither M nor the objective changes.
"""

from dataclasses import dataclass

import numpy as np

from tadm_core.networks.contractions import as_matrix, half_product
from tadm_core.networks.decompositions import qr, svd
from tadm_core.networks.train import Array, flip
from tadm_core.solver.workspace import Workspace

__all__ = ["Growth", "move_centre"]


@dataclass(frozen=True, slots=True)
class Growth:
    """How one bond may grow."""

    most: int
    least: int
    """Random directions fill the bond up to this size. Two sites alone cannot see every coupling."""
    threshold: float
    """A direction of the residual is added only if its singular value exceeds this."""
    seed: tuple[int, ...]


def move_centre(workspace: Workspace, site: int, neighbour: int, growth: Growth) -> None:
    """Make `site` orthonormal and pass its weight on to `neighbour`."""

    def oriented(tensor: Array) -> Array:
        return tensor if neighbour > site else flip(tensor)

    tensor, following = oriented(workspace.tensors[site]), oriented(workspace.tensors[neighbour])
    basis, weight = qr(tensor.reshape(-1, tensor.shape[2]))
    following = (weight @ following.reshape(len(following), -1)).reshape(-1, *following.shape[1:])
    most = min(growth.most, len(basis))
    if basis.shape[1] < most:
        if growth.least < most:
            residual = _two_site_residual(workspace, site, neighbour)
            u, values, _ = svd(residual - basis @ (basis.conj().T @ residual))
            count = min(most - basis.shape[1], int(np.count_nonzero(values > growth.threshold)))
            basis = _extended(basis, u[:, :count])
        missing = min(growth.least, most) - basis.shape[1]
        if missing > 0:
            random = np.random.default_rng(growth.seed).standard_normal((len(basis), missing))
            basis = _extended(basis, random)
        following = np.pad(following, [(0, basis.shape[1] - len(following)), (0, 0), (0, 0)])
    workspace.put(site, oriented(basis.reshape(*tensor.shape[:2], -1)))
    workspace.put(neighbour, oriented(following))


def _extended(basis: Array, candidates: Array) -> Array:
    if not candidates.size:
        return basis
    whole, _ = qr(np.concatenate([basis, candidates], axis=1))
    return np.concatenate([basis, whole[:, basis.shape[1] :]], axis=1)


def _two_site_residual(workspace: Workspace, site: int, neighbour: int) -> Array:
    """b − NM on two sites, as a matrix with the outer legs of `site` as rows."""
    problem = workspace.problem
    first, second = sorted((site, neighbour))
    left, right = workspace.operator.left(first), workspace.operator.right(second)
    operators, rhs, tensors = problem.operator.tensors, problem.rhs.tensors, workspace.tensors
    image_left = half_product(left, as_matrix(operators[first]), tensors[first])
    image_right = half_product(right, as_matrix(flip(operators[second])), flip(tensors[second]))
    rhs_left = np.tensordot(workspace.rhs.left(first), rhs[first], axes=1)
    rhs_right = np.tensordot(workspace.rhs.right(second), flip(rhs[second]), axes=1)
    wanted = rhs_left.reshape(len(image_left), -1) @ rhs_right.reshape(len(image_right), -1).T
    residual = wanted - image_left @ image_right.T
    return np.asarray(residual if site == first else residual.T)
