"""The operators of one spin. Basis state 0 is spin up."""

import difflib
import math
from fractions import Fraction
from functools import cache, reduce

import numpy as np

from tadm_core.errors import InputError
from tadm_core.networks.train import Array

__all__ = [
    "OPERATOR_NAMES",
    "PAULI",
    "components",
    "dimension_of",
    "hermitian_basis",
    "local_operator",
    "word_matrix",
]

PAULI = {"X": "Sx", "Y": "Sy", "Z": "Sz"}
"""Each Pauli matrix is twice this spin operator."""

OPERATOR_NAMES = ("I", "X", "Y", "Z", "Sx", "Sy", "Sz", "S+", "S-")


def dimension_of(spin: float | str | Fraction) -> int:
    """2S + 1, for a spin such as 0.5, 1 or "3/2"."""
    try:
        twice = 2 * Fraction(spin)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        twice = Fraction(0)
    if twice < 1 or twice.denominator != 1:
        raise InputError(f"{spin!r} is not a spin. Use 1/2, 1, 3/2 and so on.")
    return int(twice) + 1


@cache
def local_operator(name: str, dimension: int) -> Array:
    """The read-only matrix of a named operator on a site with `dimension` states."""
    if name not in OPERATOR_NAMES:
        close = difflib.get_close_matches(name.capitalize(), OPERATOR_NAMES, n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(f"Unknown operator {name!r}. {hint}Use {', '.join(OPERATOR_NAMES)}.")
    if name in PAULI and dimension != 2:
        raise InputError(
            f"{name} is a Pauli matrix and needs spin 1/2, not spin {Fraction(dimension - 1, 2)}. "
            f"Use {PAULI[name]}."
        )
    spin = (dimension - 1) / 2
    m = spin - np.arange(dimension)
    up = np.diag([math.sqrt(spin * (spin + 1) - lower * (lower + 1)) for lower in m[1:]], k=1)
    matrices: dict[str, Array] = {
        "I": np.eye(dimension),
        "Sx": (up + up.T) / 2,
        "Sy": (up - up.T) / 2j,
        "Sz": np.diag(m),
        "S+": up,
        "S-": up.T.copy(),
    }
    matrix = 2 * matrices[PAULI[name]] if name in PAULI else matrices[name]
    matrix.setflags(write=False)
    return matrix


def word_matrix(names: tuple[str, ...], dimension: int) -> Array:
    """The product of named operators on one site."""
    return reduce(np.matmul, (local_operator(name, dimension) for name in names))


def components(dimension: int) -> tuple[Array, ...]:
    """X, Y, Z for spin ½ and Sx, Sy, Sz for any other."""
    names = PAULI.keys() if dimension == 2 else PAULI.values()
    return tuple(local_operator(name, dimension) for name in names)


@cache
def hermitian_basis(dimension: int) -> Array:
    """Orthonormal Hermitian matrices, indexed (basis, row, column). The first is the identity.

    For spin ½ they are I, X, Y, Z over √2.
    """
    basis = [np.eye(dimension, dtype=complex)]
    for column in range(1, dimension):
        for row in range(column):
            for value in (1, -1j):
                matrix = np.zeros((dimension, dimension), complex)
                matrix[row, column], matrix[column, row] = value, np.conj(value)
                basis.append(matrix)
        basis.append(np.diag([1.0] * column + [-column] + [0j] * (dimension - column - 1)))
    stacked = np.array([matrix / np.linalg.norm(matrix) for matrix in basis])
    stacked.setflags(write=False)
    return stacked
