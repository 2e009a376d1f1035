"""The tensors being optimised, together with their cached environments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadm_core.networks.contractions import apply_local, as_matrix, extend_overlap, project_local
from tadm_core.networks.train import Array, absorb, flip
from tadm_core.solver.environments import operator_environments, overlap_environments
from tadm_core.solver.problem import Problem

__all__ = ["LocalOperator", "Workspace"]


@dataclass(frozen=True)
class LocalOperator:
    """N as seen by the tensor of one site."""

    left: Array
    tensor: Array
    right: Array
    ridge: float
    """The multiple of the identity that is added."""

    @cached_property
    def matrix(self) -> Array:
        return as_matrix(self.tensor)

    def __call__(self, ket: Array) -> Array:
        image = apply_local(self.left, self.matrix, self.right, ket)
        image += self.ridge * ket
        return image

    def mean_diagonal(self) -> float:
        left, right = (block.trace(axis1=0, axis2=2) for block in (self.left, self.right))
        size = len(self.left) * self.tensor.shape[1] * len(self.right)
        return float((left @ self.tensor.trace(axis1=1, axis2=2) @ right).real / size)

    def term_size(self) -> float:
        """The typical size of the terms that a product adds up, which sets its rounding."""
        left, right = (
            (np.abs(sample) ** 2).sum(axis=1) * len(block) / sample.shape[1]
            for block in (self.left, self.right)
            for sample in [_sample(block)]
        )
        weights = (np.abs(self.tensor) ** 2).sum(axis=(1, 2)) / self.tensor.shape[1]
        return float(np.sqrt(left @ weights @ right))

    def whitened(self) -> "LocalOperator":
        """The same operator with orthonormal channels, so that its terms no longer cancel.

        In a double MPS the energies of ket and bra are extensive and only their difference counts.
        """
        blocks, factors = [], []
        for block in (self.left, self.right):
            sample = _sample(block)
            squares, u = np.linalg.eigh(sample @ sample.conj().T)
            values = np.sqrt(np.maximum(squares, 1e-14 * squares[-1]))
            blocks.append((u / values).conj().T @ block)
            factors.append(u * values)
        tensor = absorb(factors[0].T, self.tensor) @ factors[1]
        return LocalOperator(blocks[0], tensor, blocks[1], self.ridge)


def _sample(block: Array) -> Array:
    """A few rows of a block, as a matrix (channel, entries)."""
    rows = block[:: len(block) // 16 + 1]
    return rows.swapaxes(0, 1).reshape(block.shape[1], -1)


class Workspace:
    """A train that is orthonormal on both sides of the site being worked on."""

    def __init__(self, problem: Problem, tensors: Sequence[Array]) -> None:
        self.problem = problem
        self.tensors = [np.ascontiguousarray(tensor) for tensor in tensors]
        self.operator = operator_environments(self.tensors, problem.operator.tensors)
        self.rhs = overlap_environments(self.tensors, problem.rhs.tensors)
        self.generator = operator_environments(self.tensors, problem.generator.tensors)

    def put(self, site: int, tensor: Array) -> None:
        self.tensors[site] = np.ascontiguousarray(tensor)
        for environments in (self.operator, self.rhs, self.generator):
            environments.changed(site)

    def local_operator(self, site: int) -> LocalOperator:
        tensor = self.problem.operator.tensors[site]
        left, right = self.operator.left(site), self.operator.right(site)
        return LocalOperator(left, tensor, right, self.problem.ridge)

    def local_rhs(self, site: int) -> Array:
        tensor = self.problem.rhs.tensors[site]
        return project_local(self.rhs.left(site), tensor, self.rhs.right(site))

    def objective(self, site: int) -> tuple[float, float]:
        """The objective and its rounding error, when the centre of the train is at this site."""
        tensor = self.tensors[site]
        slope = self.local_operator(site)(tensor) - 2 * self.local_rhs(site)
        objective = 1 + float(np.vdot(tensor, slope).real)
        if not math.isfinite(objective):
            raise FloatingPointError("The objective is no longer a finite number.")
        return objective, 2e-16 * len(self.tensors) * float(np.vdot(tensor, tensor).real)

    def mirror(self, preconditioned: bool) -> None:
        """Replace the right half by the image of the left, and project the centre onto it."""
        centre = self.problem.centre
        overlap = np.ones((1, 1))
        for site, tensor in enumerate(self.tensors[:centre]):
            overlap = extend_overlap(overlap, tensor.conj(), flip(self.tensors[-1 - site]))
            self.put(len(self.tensors) - 1 - site, flip(tensor).conj())
        self.put(centre, self.tensors[centre] @ overlap.T)
        self.symmetrise_centre()
        self.share_blocks(preconditioned)

    def share_blocks(self, preconditioned: bool) -> None:
        """Contract the left half of a mirrored train, and let the right half use those blocks."""
        for environments in (self.operator, self.rhs, *[self.generator] * preconditioned):
            environments.mirror()

    def symmetrise_centre(self) -> None:
        """Between mirrored halves this never raises the objective, which is convex."""
        tensor = self.tensors[self.problem.centre]
        self.put(self.problem.centre, (tensor + self.problem.parity * flip(tensor).conj()) / 2)
