"""Pure and mixed states."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tadm_core.errors import InputError
from tadm_core.models.fingerprint import digest, digest_train, rounded
from tadm_core.models.operator import Operator, check_dense_size, sizes, split_constant
from tadm_core.models.spins import components, dimension_of
from tadm_core.models.terms import check_length
from tadm_core.networks import algebra
from tadm_core.networks.compression import compress, from_vector, log_norm
from tadm_core.networks.contractions import sandwich
from tadm_core.networks.parts import keeps_trace, log_trace
from tadm_core.networks.train import Array, Train, checked_train

__all__ = ["State", "check_same_chain", "has_faint_part", "product_state"]

_DIRECTIONS = {
    sign + axis: value * np.eye(3)[index]
    for index, axis in enumerate("xyz")
    for sign, value in (("+", 1), ("-", -1))
}
_MAX_EXACT_BOND = 256
"""Up to this bond, a product with an MPO of unknown make is formed whole before it is cut."""
_ANNIHILATED = math.log(1e-12)
"""What is left of a norm below this share is the rounding of the product."""
_NO_TRACE = math.log(1e-14)
"""The same for a trace, which is a squared norm but is no more precise for that."""


class _OnChain(Protocol):
    @property
    def length(self) -> int: ...
    @property
    def dimension(self) -> int: ...


def check_same_chain(first: _OnChain, second: _OnChain) -> None:
    chains = [f"L = {x.length}, spin {Fraction(x.dimension - 1, 2)}" for x in (first, second)]
    if chains[0] != chains[1]:
        raise InputError(
            f"The two objects live on different chains ({chains[0]} and {chains[1]}). "
            "Build both with the same L and spin."
        )


@dataclass(frozen=True, eq=False)
class State:
    """A normalised state. Build it with `product_state`, `from_tensors` or `from_dense`."""

    train: Train = field(repr=False)
    """An MPS of norm one, or the MPO of a density matrix of trace one."""
    _fingerprint: str = field(default="", repr=False)

    @property
    def length(self) -> int:
        return len(self.train)

    @property
    def dimension(self) -> int:
        """The number of states of one site."""
        return int(self.train.tensors[0].shape[1])

    @property
    def pure(self) -> bool:
        """Whether the state is held as an MPS."""
        return self.train.tensors[0].ndim == 3

    @cached_property
    def _has_faint_part(self) -> bool:
        if self.pure or self.train.max_bond == 1:
            return False
        return not keeps_trace(self.train, compress(self.train))

    @classmethod
    def from_tensors(cls, tensors: Iterable[ArrayLike]) -> "State":
        """An MPS (left, physical, right) or a density MPO (left, row, column, right), any norm."""
        train = checked_train(tensors)
        if train.tensors[0].ndim == 4 and not algebra.is_close(train, algebra.adjoint(train), 1e-6):
            raise InputError("The density matrix is not Hermitian. Give (ρ + ρ†)/2.")
        return cls(_normalised(train), digest(["tensors", digest_train(train)]))

    @classmethod
    def from_dense(cls, vector: ArrayLike, *, spin: float | str | Fraction = 0.5) -> "State":
        """A pure state from its amplitudes, of any norm; site 0 is the most significant."""
        array, dimension = np.asarray(vector), dimension_of(spin)
        length = round(math.log(max(array.size, 1), dimension))
        if array.ndim != 1 or length < 1 or dimension**length != array.size:
            raise InputError(
                f"The amplitudes have shape {array.shape}. Give a vector of {dimension}^L entries."
            )
        whole = checked_train([array[None, :, None]])
        train = from_vector(whole.tensors[0], [dimension] * length)
        return cls(_normalised(train), digest(["vector", dimension, digest_train(whole)]))

    def fingerprint(self) -> str:
        """A hash of what the state was built from."""
        return self._fingerprint or digest(["tensors", digest_train(self.train)])

    def to_dense(self) -> Array:
        """A vector for a pure state, and otherwise the density matrix."""
        check_dense_size(self.length, self.dimension, legs=1 if self.pure else 2)
        return self.train.to_dense()

    def apply(self, operator: Operator) -> "State":
        """O|ψ⟩ or OρO†, normalised."""
        check_same_chain(self, operator)
        mpo = operator.train
        log_typical = log_norm(mpo) - self.length * math.log(self.dimension) / 2
        bond = self.train.max_bond * mpo.max_bond ** (1 if self.pure else 2)
        is_delicate = sizes(operator).is_wide or self._has_faint_part
        if is_delicate or (operator.products is None and bond <= _MAX_EXACT_BOND):
            train = algebra.exact_product(mpo, self.train)
            if self.pure:
                survives = log_norm(train) > log_typical + _ANNIHILATED
            else:
                train = algebra.exact_product(train, algebra.adjoint(mpo))
                survives = log_trace(train)[1] > 2 * log_typical + _NO_TRACE
        else:
            train = (algebra.apply if self.pure else algebra.multiply)(mpo, self.train)
            survives = train.log_scale > log_typical + log_norm(self.train) + _ANNIHILATED
            if not self.pure:
                train = algebra.multiply(train, algebra.adjoint(mpo))
        if not survives:
            raise InputError("The operator annihilates the state. Apply another one.")
        name = digest(["apply", self.fingerprint(), operator.fingerprint()])
        return State(_normalised(train), name)

    def expectation(self, operator: Operator) -> float:
        """tr(ρO), for a Hermitian operator."""
        check_same_chain(self, operator)
        constant, rest = split_constant(operator)
        if self.pure:
            return constant + sandwich(self.train, rest.train, self.train).real
        return constant + algebra.inner(self.train, rest.train).real

    def to_arrays(self) -> dict[str, Array]:
        """Plain named arrays, for `numpy.savez`."""
        return {**self.train.to_arrays(), "fingerprint": np.array(self.fingerprint())}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "State":
        """The inverse of `to_arrays`, exact to the bit."""
        return cls(Train.from_arrays(arrays), str(arrays["fingerprint"]))


def has_faint_part(state: State) -> bool:
    """Whether a part of a mixed state carries trace, but next to nothing of the Frobenius norm."""
    return state._has_faint_part


def _normalised(train: Train) -> Train:
    compressed = compress(train)
    if compressed.log_scale == -math.inf:
        raise InputError("The state is zero. Check its tensors or amplitudes.")
    if train.tensors[0].ndim == 3:
        return Train(algebra.real_if_possible(Train(compressed.tensors)).tensors)
    is_kept = keeps_trace(train, compressed)
    tensors = compressed.tensors if is_kept else train.tensors
    phase, size = log_trace(Train(tensors))
    # A positive matrix of norm one has a trace of at least one.
    log_ratio = size if is_kept else size + train.log_scale - compressed.log_scale
    if log_ratio < -1e-3 or phase.real <= 0:
        raise InputError(
            "The tensors are no density matrix: it has negative eigenvalues. "
            "To average an observable, build an Operator."
        )
    normalised = Train(tensors, -size)
    return (algebra.real_if_possible(normalised) if is_kept else normalised).balanced()


def product_state(
    pattern: Sequence[str | Sequence[float]] | str, L: int, *, spin: float | str | Fraction = 0.5
) -> State:
    """Spins that point as the pattern says, repeated along the chain.

    An entry is one of "+x", "-x", "+y", "-y", "+z", "-z" or, for spin ½, a Bloch vector.
    A vector shorter than 1 is a mixed state.
    """
    length, dimension = check_length(L), dimension_of(spin)
    entries = [pattern] if isinstance(pattern, str) else list(pattern)
    if not entries:
        raise InputError("The pattern of a product state is empty. Give directions such as +z.")
    vectors = [_bloch_vector(entry, dimension) for entry in entries][:length]
    pure = all(np.linalg.norm(vector) > 1 - 1e-12 for vector in vectors)
    cell = [_coherent(v, dimension) if pure else _density(v) for v in vectors]
    if not any(np.any(site.imag) for site in cell):
        cell = [site.real for site in cell]
    tensors = tuple(cell[site % len(cell)][None, ..., None].copy() for site in range(length))
    labels = [[rounded(round(float(x), 14)) for x in vector] for vector in vectors]
    sites = [labels[site % len(labels)] for site in range(length)]
    return State(Train(tensors), digest(["product", dimension, sites]))


def _bloch_vector(entry: str | Sequence[float], dimension: int) -> Array:
    if isinstance(entry, str):
        if entry not in _DIRECTIONS:
            raise InputError(f"Unknown direction {entry!r}. Use {', '.join(_DIRECTIONS)}.")
        return np.asarray(_DIRECTIONS[entry])
    if dimension != 2:
        raise InputError(f"Bloch vectors need spin 1/2. Use {', '.join(_DIRECTIONS)}.")
    vector = np.asarray(entry)
    if vector.shape != (3,) or vector.dtype.kind not in "iuf" or not np.isfinite(vector).all():
        raise InputError(f"{entry!r} is no Bloch vector. Give three real numbers [x, y, z].")
    size = float(np.linalg.norm(vector))
    if size > 1 + 1e-9:
        raise InputError(
            f"The Bloch vector {vector.tolist()} has length {size:.10g}. "
            "Scale it to 1 for a pure state, or less for a mixed one."
        )
    return np.asarray(vector / max(size, 1.0))


def _coherent(direction: Array, dimension: int) -> Array:
    """The spin state with the largest projection on a direction."""
    x, y, z = direction / np.linalg.norm(direction)
    up, down = (1 + z, complex(x, y)) if z >= 0 else (complex(x, -y), 1 - z)
    steps = dimension - 1
    state = np.array(
        [math.comb(steps, k) ** 0.5 * up ** (steps - k) * down**k for k in range(dimension)]
    )
    return np.asarray(state / np.linalg.norm(state))


def _density(vector: Array) -> Array:
    return np.asarray((np.eye(2) + np.tensordot(vector, components(2), axes=1)) / 2)
