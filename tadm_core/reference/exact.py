"""Time averages by exact diagonalisation.

The infinite-time average keeps whole eigenspaces, so it rests on which energies count as equal.
Every such answer is also computed with a tolerance ten times smaller and ten times larger, and a
`DegeneracyWarning` says when that changes it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from tadm_core.errors import InputError
from tadm_core.models.operator import Operator, linearly, mean_eigenvalue, split_constant
from tadm_core.models.state import State
from tadm_core.networks.decompositions import hermitian_part
from tadm_core.reference._eigenbasis import Eigenbasis, group, product
from tadm_core.reference._expansion import Expansion
from tadm_core.reference._inputs import (
    check_case,
    check_operator,
    check_state,
    check_tau,
    is_resolved,
    to_sparse,
)
from tadm_core.reference._sectors import Array, Sector, Sparse, norm_bound, real_if_possible, split
from tadm_core.reference._tunnelling import Tunnelling, find_tunnelling

__all__ = ["DegeneracyWarning", "Spectrum", "diagonalise"]

_RELATIVE_TOLERANCE = 1e-13
"""The default tolerance, as a share of the largest absolute row sum of H."""
_NOTICEABLE = 1e-8
"""The change of an answer, as a share of its scale, from which a warning is given."""
_NEGLIGIBLE_AMPLITUDE = 1e-10
"""A sector in which a pure state has less than this norm is not diagonalised for it."""


class DegeneracyWarning(UserWarning):
    """Levels lie so close that the answer depends on whether they count as equal."""


def diagonalise(hamiltonian: Operator, *, tolerance: float | None = None) -> Spectrum:
    """Prepare exact averages under one Hamiltonian, for any number of states and operators.

    Energies, and gaps between them, count as equal when they differ by at most `tolerance`.
    The default is 1e-13 times the largest absolute row sum of H without its constant.
    """
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"tolerance is {tolerance}. It must be an energy of zero or more.")
    check_case("exact", hamiltonian)
    matrix = to_sparse(split_constant(hamiltonian)[1])
    if tolerance is None:
        tolerance = _RELATIVE_TOLERANCE * norm_bound(matrix)
    return Spectrum(
        hamiltonian, split(matrix, hamiltonian.length, hamiltonian.dimension), tolerance
    )


class Spectrum:
    """The eigenspaces of a Hamiltonian; made by `diagonalise`.

    A symmetry sector is diagonalised when something first needs it. The expansion of the last
    state is kept, so loop over states outside and over operators inside.
    A finite `tau` averages with the weight exp(-|t|/tau) / 2 tau and needs no tolerance.
    The constants of H and of operators stay out of all matrices, and are added to the answers.
    """

    def __init__(self, hamiltonian: Operator, sectors: Sequence[Sector], tolerance: float) -> None:
        self.hamiltonian = hamiltonian
        self.tolerance = tolerance
        self._constant = split_constant(hamiltonian)[0]
        rounding = _RELATIVE_TOLERANCE * max(norm_bound(s.hamiltonian) for s in sectors)
        self._is_resolved = is_resolved(hamiltonian, rounding)
        self._is_default = tolerance < 10 * rounding
        """Whether only rounding merges levels. With a wider tolerance, the user has chosen to."""
        self._whole = Eigenbasis(tuple(sectors))
        self._last: tuple[State, Expansion] | None = None
        self._tunnelling: tuple[Expansion, Tunnelling | None] | None = None

    @property
    def energies(self) -> Array:
        """All eigenvalues in rising order, each as often as it occurs."""
        return np.sort(self._whole.energies + self._constant)

    def eigenstate_expectations(self, operator: Operator) -> Array:
        """⟨E|O|E⟩ in the order of `energies`; within a level only their sum has a meaning."""
        diagonal = self._whole.diagonal(self._sparse(operator)) + split_constant(operator)[0]
        return diagonal[np.argsort(self._whole.energies, kind="stable")]

    def expectation(self, state: State, operator: Operator, tau: float = math.inf) -> Any:
        """The time average of the operator's expectation value; complex if it is not Hermitian."""
        check_tau(tau)
        return linearly(lambda part: self._expectation(state, part, tau), operator)

    def _expectation(self, state: State, operator: Operator, tau: float) -> float:
        matrix, expansion = self._sparse(operator), self._expand_state(state)
        value = split_constant(operator)[0] + self._checked(
            "expectation value",
            expansion,
            tau,
            lambda levels: expansion.expectation(matrix, levels, tau),
            scale=norm_bound(matrix),
        )
        shift = self._after_tunnelling(state, operator, tau)
        if self._is_default and abs(shift) > _NOTICEABLE * norm_bound(matrix):
            warnings.warn(
                f"The exact expectation value {value:.10g} may be a plateau: it merges levels that "
                f"no symmetry makes equal. If they split below rounding, it ends at "
                f"{value + shift:.6g}. For the plateau, average over a finite time tau.",
                DegeneracyWarning,
                stacklevel=3,
            )
        return value

    def _after_tunnelling(self, state: State, operator: Operator, tau: float) -> float:
        """Give how far the average moves if rounding has merged levels that no symmetry does."""
        matrix, expansion = self._sparse(operator), self._expand_state(state)
        if math.isfinite(tau):
            return 0.0
        if self._tunnelling is None or self._tunnelling[0] is not expansion:
            energies = expansion.basis.energies
            levels, _, clusters = (group(energies, each) for each in self._tolerances)
            found = find_tunnelling(self.hamiltonian, expansion, levels, clusters)
            self._tunnelling = expansion, found
        return self._tunnelling[1].shift(matrix) if self._tunnelling[1] else 0.0

    def variance(self, state: State, operator: Operator) -> float:
        """The variance of the operator's expectation value over infinite time."""
        matrix = self._sparse(operator)
        values = self._expand_state(state).variances(matrix, self._tolerances)
        self._warn_if_spread("variance", values, norm_bound(matrix) ** 2, stacklevel=3)
        return values[0]

    def evolve(self, state: State, operator: Operator, times: ArrayLike) -> Array:
        """The operator's expectation value at each of the times."""
        moments = np.asarray(times, dtype=float)
        if not np.isfinite(moments).all():
            raise InputError("Times must be finite. Use `expectation` for infinite time.")
        matrix = self._sparse(operator)
        values = self._expand_state(state).evolve(matrix, moments.ravel())
        return values.reshape(moments.shape) + split_constant(operator)[0]

    def norm_ratio(self, target: State | Operator, tau: float = math.inf) -> float:
        """The squared norm of the average over that of the target: a pure state's purity."""
        check_tau(tau)
        expansion = self._expand(target)
        ratio = self._checked(
            "norm ratio", expansion, tau, lambda levels: expansion.norm_ratio(levels, tau)
        )
        constant, rest = split_constant(target) if isinstance(target, Operator) else (0.0, None)
        if not constant or rest is None:
            return ratio
        square = float(np.linalg.norm(expansion.values)) ** 2 / len(expansion.values)
        share = square / (square + constant * (constant + 2 * mean_eigenvalue(rest)))
        return (1 - share) + share * ratio

    def entropy(self, state: State, tau: float = math.inf) -> float:
        """The von Neumann entropy of the averaged state, with the natural logarithm."""
        check_tau(tau)
        expansion = self._expand_state(state)

        def entropy(levels: Array) -> float:
            return float(
                scipy.special.entr(abs(expansion.root(levels, tau)).power(2).sum(axis=1)).sum()
            )

        return self._checked("entropy", expansion, tau, entropy)

    def to_dense(self, target: State | Operator, tau: float = math.inf) -> Array:
        """The averaged state or operator as a matrix in the site basis."""
        check_tau(tau)
        expansion = self._expand(target)
        self._checked(
            "average's norm", expansion, tau, lambda levels: expansion.norm_ratio(levels, tau)
        )
        levels = group(expansion.basis.energies, self.tolerance)
        matrix = expansion.basis.to_sites(expansion.averaged(levels, tau))
        if isinstance(target, Operator):
            matrix[np.diag_indices_from(matrix)] += split_constant(target)[0]
        return matrix

    def fidelity(self, state: State, approximation: ArrayLike, tau: float = math.inf) -> float:
        """Uhlmann's tr √(√ρ̄ σ √ρ̄), for the exact average ρ̄ and a matrix in the site basis.

        σ is the Hermitian part of that matrix, taken as it is. Negative eigenvalues of √ρ̄ σ √ρ̄
        count as zero, so a σ that is not positive can give a little more than 1.
        """
        check_tau(tau)
        check_state(self.hamiltonian, state)
        matrix = np.asarray(approximation)
        size = self.hamiltonian.dimension**self.hamiltonian.length
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise InputError(
                f"The fidelity needs a finite {size} by {size} matrix such as Average.to_dense(). "
                f"This one has shape {matrix.shape}."
            )
        expansion = self._expand_state(state)
        elements = expansion.basis.matrix(real_if_possible(hermitian_part(matrix)))

        def fidelity(levels: Array) -> float:
            # The root's rows fall in length. In that order LAPACK resolves the many tiny
            # eigenvalues far below its usual rounding, whose square roots would add up.
            root = expansion.root(levels, tau)
            if math.isinf(tau):
                sandwich = root.conj() @ (root.conj() @ elements).conj().T
            else:
                rows = root.toarray()
                sandwich = product(product(rows.conj(), elements), rows.T)
            return float(np.sqrt(np.linalg.eigvalsh(sandwich).clip(0)).sum())

        return self._checked("fidelity", expansion, tau, fidelity)

    def _sparse(self, operator: Operator) -> Sparse:
        """The matrix without the constant."""
        check_operator(self.hamiltonian, operator)
        return to_sparse(split_constant(operator)[1])

    def _expand(self, target: State | Operator) -> Expansion:
        if isinstance(target, Operator):
            return Expansion(self._whole, self._whole.matrix(self._sparse(target)))
        return self._expand_state(target)

    def _expand_state(self, state: State) -> Expansion:
        check_state(self.hamiltonian, state)
        last = self._last
        if last is not None and last[0] is state:
            return last[1]
        self._last = self._tunnelling = last = None
        dense = real_if_possible(state.to_dense())
        if state.pure:
            reached = (
                sector
                for sector in self._whole.sectors
                if np.linalg.norm(sector.basis @ dense) > _NEGLIGIBLE_AMPLITUDE
            )
            basis = Eigenbasis(tuple(reached))
            expansion = Expansion(basis, basis.amplitudes(dense))
        else:
            expansion = Expansion(self._whole, self._whole.matrix(dense))
        self._last = state, expansion
        return expansion

    @property
    def _tolerances(self) -> tuple[float, float, float]:
        return self.tolerance, self.tolerance / 10, self.tolerance * 10

    def _checked(
        self,
        what: str,
        expansion: Expansion,
        tau: float,
        compute: Callable[[Array], float],
        scale: float = 1.0,
    ) -> float:
        """Compute from the levels, and again for each nearby tolerance that gives other levels."""
        tolerances = self._tolerances if math.isinf(tau) else (self.tolerance,)
        groupings = (group(expansion.basis.energies, tolerance) for tolerance in tolerances)
        distinct = {int(levels.max()): levels for levels in groupings}
        values = [compute(levels) for levels in distinct.values()]
        if math.isinf(tau):
            self._warn_if_spread(what, values, scale, stacklevel=4)
        return values[0]

    def _warn_if_spread(
        self, what: str, values: Sequence[float], scale: float, stacklevel: int
    ) -> None:
        if not self._is_resolved:
            warnings.warn(
                f"The exact {what} may be wrong: the weakest terms of the Hamiltonian split its "
                "levels by no more than the rounding of the strongest. Bring the energies closer "
                "together, or average over a finite time tau.",
                DegeneracyWarning,
                stacklevel=stacklevel,
            )
        elif max(values) - min(values) > _NOTICEABLE * scale:
            warnings.warn(
                f"The exact {what} depends on the degeneracy tolerance: {values[0]:.10g} at "
                f"{self.tolerance:.1e}, and from {min(values):.10g} to {max(values):.10g} within a "
                "factor of ten of it. Choose a tolerance, or average over a finite time tau.",
                DegeneracyWarning,
                stacklevel=stacklevel,
            )
