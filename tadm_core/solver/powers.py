"""The trains that all rungs and averaging times of one case share. Each is built once, when needed.

Here ρ₀ has norm one and K a root-mean-square eigenvalue of one. Both are those of the case as
`motion` has reduced it.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from tadm_core.ansatz import Ansatz
from tadm_core.ansatz.base import is_delicate
from tadm_core.models.operator import Operator, sizes
from tadm_core.models.state import State, common_site
from tadm_core.networks import algebra
from tadm_core.networks.charges import Charges
from tadm_core.networks.compression import compress
from tadm_core.networks.train import Array, Train
from tadm_core.solver.motion import motion
from tadm_core.symmetry.charges import find_charges

__all__ = ["ROUGH_BOND", "Powers", "mirror_sign", "powers_of", "rescaled"]

ROUGH_BOND = 12
"""Of a target beyond which K†ρ₀ is not formed whole."""
_SYMMETRIC = 1e-12
"""A symmetry must hold to this relative accuracy, that is, up to rounding."""
_LOG_TINY = math.log(1e-100)
"""Of the drift, where only a faint part of the target moves and the rest gives exactly zero."""
_BRISK = 1e-3
"""A slower target's drift is a small difference, whose digits only the whole train holds."""


def rescaled(train: Train, log_factor: float) -> Train:
    return Train(train.tensors, train.log_scale + log_factor) if log_factor else train


def mirror_sign(train: Train) -> int:
    """+1 or −1 if the mirror takes a train to that multiple of itself, and otherwise 0."""
    return algebra.common_sign(train, algebra.mirror(train), _SYMMETRIC)


class Powers:
    def __init__(self, ansatz: Ansatz, hamiltonian: Operator, target: State | Operator) -> None:
        self.ansatz, self.motion = ansatz, motion(hamiltonian, target)
        self.hamiltonian = self.motion.hamiltonian
        self._is_delicate = is_delicate(self.motion.target)
        encoded = ansatz.encode(self.motion.target)
        self.target = compress(encoded) if self._is_delicate else encoded
        self.start = Train(self.target.tensors)
        commutator = ansatz.commutator(self.hamiltonian)
        self.commutator = commutator.balanced()
        log_states = hamiltonian.length * math.log(hamiltonian.dimension)
        self.log_frequency = commutator.log_scale - log_states
        self.generator = Train(commutator.tensors, log_states)
        self._log_rate = math.log(self.motion.rate or 1e-300) - self.log_frequency

    @cached_property
    def is_factored(self) -> bool:
        """Whether K†ρ₀ is kept as its two factors."""
        is_plain = self.motion.driver is self.hamiltonian and not self._is_delicate
        return is_plain and self.start.max_bond > ROUGH_BOND and self._log_rate > math.log(_BRISK)

    @cached_property
    def drift(self) -> Train:
        """K†ρ₀, without the rounding of strong terms that commute with ρ₀."""
        generator = self.generator
        if self.motion.driver is not self.hamiltonian:
            generator = rescaled(self.ansatz.commutator(self.motion.driver), -self.log_frequency)
        drift = algebra.apply(algebra.adjoint(generator), self.start)
        return Train(drift.tensors, max(drift.log_scale, _LOG_TINY))

    @cached_property
    def rough_drift(self) -> Train:
        """The same, good enough for a direction."""
        if not self.is_factored:
            return self.drift
        return algebra.apply(
            algebra.adjoint(self.generator), compress(self.start, 1e-6, ROUGH_BOND)
        )

    @property
    def log_drift(self) -> float:
        """The logarithm of ‖K†ρ₀‖."""
        return self._log_rate if self.is_factored else self.drift.log_scale

    @cached_property
    def weights(self) -> list[Array]:
        return self.ansatz.site_weights(self.start)

    def product(self, first: Train, second: Train) -> Train:
        weighted = algebra.multiply(first, algebra.times_product(second, self.weights))
        return algebra.times_product(weighted, list(map(np.linalg.inv, self.weights)))

    @cached_property
    def square(self) -> Train:
        """K†K, which is ℭ²."""
        return self.product(algebra.adjoint(self.generator), self.generator)

    @cached_property
    def fourth_power(self) -> Train:
        return self.product(self.square, self.square)

    @cached_property
    def parity(self) -> int:
        """M's sign under the mirror, from ket to bra or from left to right; 0 if it has none."""
        if self.ansatz.parity or len(self.start) == 1:  # a test would fail from rounding alone
            return self.ansatz.parity
        # An odd target, such as a current, does better where the two halves may differ.
        return mirror_sign(self.generator) if mirror_sign(self.start) == 1 else 0

    @cached_property
    def charges(self) -> Charges | None:
        """None too where energies lie far apart, as a weak term may then be lost in the test."""
        if (
            self._is_delicate
            or sizes(self.hamiltonian).is_wide
            or self._log_rate < math.log(_BRISK)
        ):
            return None
        site = common_site(self.hamiltonian, self.motion.target)
        return find_charges(self.ansatz, site, self.generator, self.start)


powers_of = lru_cache(maxsize=2)(Powers)
