"""Hamiltonians and observables."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from tadm_core.errors import InputError
from tadm_core.models.automaton import build_mpo
from tadm_core.models.fingerprint import digest, digest_train, rounded
from tadm_core.models.spins import dimension_of, local_operator
from tadm_core.models.terms import Product, Term, check_length, merge, place
from tadm_core.networks.algebra import adjoint, is_close, real_if_possible
from tadm_core.networks.compression import compress
from tadm_core.networks.train import Array, Train, checked_train

__all__ = ["Operator", "check_dense_size"]

_ADJOINT_NAMES = {"S+": "S-", "S-": "S+"}
_MAX_DENSE_ENTRIES = 2**28


def check_dense_size(length: int, dimension: int, legs: int) -> None:
    """Refuse a vector (one leg a site) or matrix (two) that no machine should be asked for."""
    if dimension ** (legs * length) > _MAX_DENSE_ENTRIES:
        raise InputError(
            f"A dense array for {length} sites would have {dimension}^{legs * length} entries, "
            "more than the limit of 2^28. Use fewer sites, or measure on the tensor network."
        )


@dataclass(frozen=True, eq=False)
class Operator:
    """An operator on a chain of equal spins. Build it with `from_terms` or `from_tensors`."""

    length: int
    dimension: int
    """The number of states of one site."""
    products: tuple[Product, ...] | None = field(default=None, repr=False)
    """The canonical terms, or None for an operator that came as tensors."""
    _given: Train | None = field(default=None, repr=False)

    @classmethod
    def from_terms(
        cls,
        terms: Iterable[Term],
        L: int,
        *,
        spin: float | str | Fraction = 0.5,
        boundary: str = "open",
    ) -> "Operator":
        """The sum of the terms on a chain of L spins with "open" or "periodic" ends."""
        if boundary not in ("open", "periodic"):
            raise InputError(f"Unknown boundary {boundary!r}. Use open or periodic.")
        length, dimension = check_length(L), dimension_of(spin)
        placed = (place(term, length, dimension, boundary == "periodic") for term in terms)
        return cls(length, dimension, merge(product for group in placed for product in group))

    @classmethod
    def from_tensors(cls, tensors: Iterable[ArrayLike], log_scale: float = 0.0) -> "Operator":
        """exp(log_scale) times an MPO whose tensors are (left, row, column, right)."""
        train = checked_train(tensors, log_scale)
        if train.tensors[0].ndim != 4:
            raise InputError("An operator needs tensors with the legs (left, row, column, right).")
        return cls(len(train), train.tensors[0].shape[1], None, train)

    @cached_property
    def train(self) -> Train:
        """The compressed MPO, real where the operator is, with the scale inside the tensors."""
        raw = self._given or build_mpo(self.products or (), self.length, self.dimension)
        return real_if_possible(compress(raw)).balanced()

    def fingerprint(self) -> str:
        """A hash that ignores the order and spelling of terms and the last digits of numbers."""
        if self._given:
            return digest(["mpo", digest_train(self._given)])
        terms = [[product.factors, rounded(product.coeff)] for product in self.products or ()]
        return digest(["terms", self.length, self.dimension, terms])

    def is_hermitian(self) -> bool:
        if self.products is not None and self.products == merge(map(_adjoint, self.products)):
            return True
        return is_close(self.train, adjoint(self.train), 1e-11)

    def to_dense(self) -> Array:
        check_dense_size(self.length, self.dimension, legs=2)
        return self.train.to_dense() if self.products is None else self.to_sparse().toarray()

    def to_sparse(self) -> "scipy.sparse.csr_array":
        check_dense_size(self.length, self.dimension, legs=1)
        if self.products is None:
            return _sparse_from_train(self.train)
        size = self.dimension**self.length
        total = scipy.sparse.csr_array((size, size))
        for product in self.products:
            total = total + _sparse_product(product, self.length, self.dimension)
        return total


def _adjoint(product: Product) -> Product:
    factors = tuple(
        (site, tuple(_ADJOINT_NAMES.get(name, name) for name in reversed(names)))
        for site, names in product.factors
    )
    return Product(product.coeff.conjugate(), factors)


def _sparse_product(product: Product, length: int, dimension: int) -> "scipy.sparse.csr_array":
    matrix = scipy.sparse.coo_array(np.array([[product.coeff]]))
    done = 0
    for site, names in product.factors:
        local = np.eye(dimension)
        for name in names:
            local = local @ local_operator(name, dimension)
        gap = scipy.sparse.eye_array(dimension ** (site - done))
        matrix = scipy.sparse.kron(scipy.sparse.kron(matrix, gap, "coo"), local, "coo")
        done = site + 1
    if not np.any(matrix.data.imag):
        matrix = matrix.real
    tail = scipy.sparse.eye_array(dimension ** (length - done))
    return scipy.sparse.csr_array(scipy.sparse.kron(matrix, tail, "csr"))


def _sparse_from_train(train: Train) -> "scipy.sparse.csr_array":
    channels = [scipy.sparse.csr_array(np.ones((1, 1)))]
    for tensor in train.tensors:
        kept = np.where(np.abs(tensor) > 1e-15 * np.abs(tensor).max(), tensor, 0)
        grown = []
        for right in range(tensor.shape[-1]):
            parts = [
                scipy.sparse.kron(channel, kept[left, :, :, right], "csr")
                for left, channel in enumerate(channels)
            ]
            grown.append(scipy.sparse.csr_array(sum(parts[1:], parts[0])))
        noise = 1e-14 * max(np.abs(channel.data).max(initial=0.0) for channel in grown)
        for channel in grown:
            channel.data[np.abs(channel.data) < noise] = 0
            channel.eliminate_zeros()
        channels = grown
    return channels[0]
