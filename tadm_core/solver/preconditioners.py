"""Approximate inverses of the local operator.

Each is built once for a problem and then asked for one site at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from tadm_core.networks.train import Array, flip
from tadm_core.solver.frequency import FrequencyBasis
from tadm_core.solver.gauges import paper_gauge
from tadm_core.solver.local import Preconditioner
from tadm_core.solver.problem import Problem
from tadm_core.solver.workspace import Workspace

__all__ = ["PRECONDITIONERS", "SitePreconditioner", "complete_inverse"]

SitePreconditioner: TypeAlias = Callable[[Workspace, int], Preconditioner]


def _none(workspace: Workspace, site: int) -> Preconditioner:
    return lambda residual: residual


PRECONDITIONERS: dict[str, Callable[[Problem], SitePreconditioner]] = {
    "none": lambda _: _none,
    "frequency": FrequencyBasis,
    "bond_gauge": lambda _: partial(paper_gauge, bonds=True, physical=False),
    "physical_gauge": lambda _: partial(paper_gauge, bonds=False, physical=True),
    "both_gauges": lambda _: partial(paper_gauge, bonds=True, physical=True),
}


def complete_inverse(workspace: Workspace, site: int) -> Preconditioner:
    """The exact inverse, for a site whose bases span everything on both sides."""
    left = _basis(workspace.tensors[:site])
    right = flip(_basis([flip(tensor) for tensor in workspace.tensors[:site:-1]], reverse=True))

    def precondition(residual: Array) -> Array:
        dense = np.tensordot(left, residual, axes=1) @ right
        solved = workspace.problem.dense_inverse(dense.ravel()).reshape(dense.shape)
        return np.asarray(np.tensordot(left.conj().T, solved, axes=1) @ right.conj().T)

    return precondition


def _basis(tensors: list[Array], reverse: bool = False) -> Array:
    """The product of left-orthonormal tensors as a matrix (sites, bond)."""
    basis = np.ones((1, 1))
    for tensor in tensors:
        grown = np.tensordot(basis, tensor, axes=1)
        basis = (grown.swapaxes(0, 1) if reverse else grown).reshape(-1, tensor.shape[2])
    return basis
