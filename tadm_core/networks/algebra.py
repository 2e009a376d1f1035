"""Sums, products and inner products of trains."""

import math
from collections.abc import Sequence

import numpy as np

from tadm_core.networks.compression import (
    TOLERANCE,
    compress,
    left_canonical,
    log_norm,
    right_canonical,
    split_norm,
)
from tadm_core.networks.decompositions import truncated_svd
from tadm_core.networks.train import Array, Train

__all__ = [
    "add",
    "adjoint",
    "apply",
    "common_sign",
    "concatenate",
    "conjugate",
    "direct_sum",
    "exact_product",
    "identity",
    "inner",
    "is_close",
    "mirror",
    "multiply",
    "norm",
    "outer",
    "real_if_possible",
    "real_part",
    "scale",
    "times_product",
    "unscale",
]


def identity(length: int, dimension: int) -> Train:
    """The identity operator."""
    return Train((np.eye(dimension)[None, :, :, None],) * length)


def scale(train: Train, factor: complex) -> Train:
    """The train times a number."""
    if factor == 0:
        return Train(train.tensors, -math.inf)
    first = train.tensors[0] * (factor / abs(factor))
    return Train((first, *train.tensors[1:]), train.log_scale + math.log(abs(factor)))


def conjugate(train: Train) -> Train:
    return Train(tuple(tensor.conj() for tensor in train.tensors), train.log_scale)


def adjoint(operator: Train) -> Train:
    tensors = tuple(tensor.conj().swapaxes(1, 2) for tensor in operator.tensors)
    return Train(tensors, operator.log_scale)


def mirror(train: Train) -> Train:
    """The complex conjugate with the order of the sites turned round."""
    return conjugate(train.reversed())


def concatenate(left: Train, right: Train) -> Train:
    """The tensor product: one chain after the other."""
    return Train(left.tensors + right.tensors, left.log_scale + right.log_scale)


def add(first: Train, second: Train) -> Train:
    """The sum, uncompressed: the bond dimensions add."""
    # In canonical form the two blocks keep the same size all along the chain.
    return direct_sum(left_canonical(first), left_canonical(second))


def direct_sum(first: Train, second: Train) -> Train:
    """The sum in the gauges given, so that no rounding passes from one part to another."""
    log_scale = max(first.log_scale, second.log_scale)
    if log_scale == -math.inf:
        return first
    tensors = []
    for a, b in zip(first.tensors, second.tensors, strict=True):
        shape = (a.shape[0] + b.shape[0], *a.shape[1:-1], a.shape[-1] + b.shape[-1])
        block = np.zeros(shape, np.result_type(a, b))
        block[: a.shape[0], ..., : a.shape[-1]] = a
        block[a.shape[0] :, ..., a.shape[-1] :] = b
        tensors.append(block)
    weights = np.exp([[first.log_scale - log_scale, second.log_scale - log_scale]])
    return _close(tensors, weights, np.ones((2, 1)), log_scale)


def _close(tensors: list[Array], left: Array, right: Array, log_scale: float) -> Train:
    """Contract the outer bonds with a row and a column."""
    tensors[0] = np.tensordot(left, tensors[0], axes=1)
    tensors[-1] = tensors[-1] @ right
    return Train(tuple(tensors), log_scale)


def real_part(train: Train) -> Train:
    """The real part, as real tensors, uncompressed: each number becomes a 2×2 block."""
    if not train.is_complex:
        return train
    tensors = [
        np.concatenate(
            [np.concatenate([t.real, -t.imag], axis=-1), np.concatenate([t.imag, t.real], axis=-1)]
        )
        for t in train.tensors
    ]
    return _close(tensors, np.array([[1.0, 0.0]]), np.array([[1.0], [0.0]]), train.log_scale)


def real_if_possible(train: Train) -> Train:
    """The train with real tensors if it is real up to rounding, and otherwise as it is."""
    if train.is_complex and is_close(train, conjugate(train), TOLERANCE):
        return compress(real_part(train))
    return train


def multiply(first: Train, second: Train, tolerance: float = TOLERANCE) -> Train:
    """The compressed product of two operators. The uncompressed one is never held whole."""
    first, second = right_canonical(first), right_canonical(second)
    tensors, log_scale = [], first.log_scale + second.log_scale
    carry = np.ones((1, 1, 1))
    for a, b in zip(first.tensors, second.tensors, strict=True):
        half = np.tensordot(carry, b, axes=1)  # r u [v], [v] m t y -> r u m t y
        site = np.tensordot(half, a, axes=([1, 2], [0, 2]))  # r [u m] t y, [u] s [m] x -> r t y s x
        r, t, y, s, x = site.shape
        matrix = site.transpose(0, 3, 1, 4, 2).reshape(r * s * t, x * y)
        # What lies to the right is not orthonormal, so this first cut is a cautious one.
        u, values, vh = truncated_svd(matrix, max(tolerance / 100, 4e-15))
        tensors.append(u.reshape(r, s, t, -1))
        carry, log_factor = split_norm((values[:, None] * vh).reshape(-1, x, y))
        log_scale += log_factor
    tensors[-1] = tensors[-1] * carry[0, 0, 0]
    return compress(Train(tuple(tensors), log_scale), tolerance)


def exact_product(first: Train, second: Train) -> Train:
    """An operator times an operator or a state, in the gauges given: the bonds multiply."""
    tensors = []
    for a, b in zip(first.tensors, second.tensors, strict=True):
        site = np.einsum("asmx,bm...y->abs...xy", a, b)
        tensors.append(site.reshape(len(a) * len(b), *site.shape[2:-2], -1))
    return Train(tuple(tensors), first.log_scale + second.log_scale)


def _as_column(state: Train) -> Train:
    return Train(tuple(tensor[:, :, None, :] for tensor in state.tensors), state.log_scale)


def times_product(operator: Train, matrices: Sequence[Array]) -> Train:
    """operator · (matrices[0] ⊗ matrices[1] ⊗ …), exactly and in the same gauge."""
    pairs = zip(operator.tensors, matrices, strict=True)
    return Train(tuple(matrix.T @ tensor for tensor, matrix in pairs), operator.log_scale)


def apply(operator: Train, state: Train, tolerance: float = TOLERANCE) -> Train:
    """The compressed product of an operator and a state."""
    column = multiply(operator, _as_column(state), tolerance)
    return Train(tuple(tensor[:, :, 0, :] for tensor in column.tensors), column.log_scale)


def outer(ket: Train, bra: Train, tolerance: float = TOLERANCE) -> Train:
    """The compressed operator |ket⟩⟨bra|."""
    return multiply(_as_column(ket), adjoint(_as_column(bra)), tolerance)


def unscale(value: complex, log_scale: float) -> complex:
    """value · exp(log_scale), where the second factor alone may be out of range."""
    return value / abs(value) * math.exp(math.log(abs(value)) + log_scale) if value else 0.0


def inner(bra: Train, ket: Train) -> complex:
    """⟨bra|ket⟩; for operators tr(bra† ket)."""
    overlap, log_scale = np.ones((1, 1)), bra.log_scale + ket.log_scale
    for a, b in zip(bra.tensors, ket.tensors, strict=True):
        half = np.tensordot(overlap, b, axes=1).reshape(-1, b.shape[-1])  # (a s) d
        overlap, log_factor = split_norm(a.reshape(-1, a.shape[-1]).conj().T @ half)
        log_scale += log_factor
    return unscale(complex(overlap[0, 0]), log_scale)


def norm(train: Train) -> float:
    """The Frobenius norm. Use `log_norm` for operators on long chains."""
    return math.exp(log_norm(train))


def is_close(first: Train, second: Train, tolerance: float) -> bool:
    """Whether ‖first − second‖ is at most `tolerance` times the larger of their norms."""
    difference = add(first, scale(second, -1))  # its scale is the larger of the two norms
    return log_norm(difference) <= difference.log_scale + math.log(tolerance)


def common_sign(first: Train, second: Train, tolerance: float) -> int:
    """+1 or −1 if one train is that multiple of another of the same norm, and otherwise 0."""
    size = log_norm(first)
    cosine = inner(*(Train(t.tensors, t.log_scale - size) for t in (first, second))).real
    sign = 1 if cosine > 0 else -1
    return sign if abs(cosine) > 1 - 1e-6 and is_close(first, scale(second, sign), tolerance) else 0
