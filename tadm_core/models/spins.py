"""The operators of one spin. Basis state 0 is spin up."""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from tadm_core.errors import InputError
from tadm_core.networks.train import Array

__all__ = ["PAULI", "dimension_of", "hermitian_basis", "spin_operators"]

PAULI = {"X": "Sx", "Y": "Sy", "Z": "Sz"}
"""Each Pauli matrix is twice this spin operator."""


def dimension_of(spin: float | str | Fraction) -> int:
    """2S + 1, for a spin such as 0.5, 1 or "3/2"."""
    try:
        twice = 2 * Fraction(spin)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        twice = Fraction(0)
    if twice < 1 or twice.denominator != 1:
        raise InputError(f"{spin!r} is not a spin. Use 1/2, 1, 3/2 and so on.")
    return int(twice) + 1


def spin_operators(dimension: int) -> dict[str, Array]:
    """Sx, Sy, Sz, S+ and S- on a site with `dimension` states."""
    spin = (dimension - 1) / 2
    m = spin - np.arange(dimension)
    up = np.diag([math.sqrt(spin * (spin + 1) - lower * (lower + 1)) for lower in m[1:]], k=1)
    return {
        "Sx": (up + up.T) / 2,
        "Sy": (up - up.T) / 2j,
        "Sz": np.diag(m),
        "S+": up,
        "S-": up.T.copy(),
    }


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
