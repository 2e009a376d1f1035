"""The tensors being optimised, together with their cached environments."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadm_core.networks.contractions import apply_local, as_matrix, extend_overlap, project_local
from tadm_core.networks.train import Array, flip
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

    def mirrored(self, preconditioned: bool = False) -> "Workspace":
        """The left half and its mirror image, with the centre projected between the two."""
        centre = self.problem.centre
        left = self.tensors[:centre]
        overlap = np.ones((1, 1))
        for new, old in zip(left, self.tensors[::-1], strict=False):
            overlap = extend_overlap(overlap, new.conj(), np.ascontiguousarray(flip(old)))
        right = [np.ascontiguousarray(flip(tensor).conj()) for tensor in left[::-1]]
        other = copy.copy(self)
        other.tensors = [*left, self.tensors[centre] @ overlap.T, *right]
        other.operator = self.operator.mirrored(other.tensors, contract=True)
        other.rhs = self.rhs.mirrored(other.tensors, contract=True)
        other.generator = self.generator.mirrored(other.tensors, preconditioned)
        other.symmetrise_centre()
        return other

    def symmetrise_centre(self) -> None:
        """Between mirrored halves this never raises the objective, which is convex."""
        tensor = self.tensors[self.problem.centre]
        self.put(self.problem.centre, (tensor + self.problem.parity * flip(tensor).conj()) / 2)
