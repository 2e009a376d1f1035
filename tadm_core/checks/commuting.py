"""Whether an operator commutes with H, found at the cost of the terms that it touches."""

import math
from collections import defaultdict

import numpy as np

from tadm_core.models.operator import Operator
from tadm_core.models.strings import String, expand
from tadm_core.timescales import scales

__all__ = ["Commutators"]

_CANCELLED = 1e-9
"""A sum that falls below this share of its terms may be zero."""
_MOST_PAIRS = 20_000
"""An operator with more pairs of strings that overlap with H's is left to the tensor network."""


class Commutators:
    """Tests operators against one Hamiltonian."""

    def __init__(self, hamiltonian: Operator) -> None:
        self._hamiltonian, self._strings = hamiltonian, expand(hamiltonian) or {}
        self._touching: dict[int, list[String]] = defaultdict(list)
        for string in self._strings:
            for site, _ in string:
                self._touching[site].append(string)
        shape = (2, hamiltonian.length, hamiltonian.dimension)
        real, imaginary = np.random.default_rng(0).normal(size=shape)
        kets = (real + 1j * imaginary) / np.sqrt(np.sum(real**2 + imaginary**2, 1, keepdims=True))
        self._images = np.einsum("mst,nt->nms", hamiltonian.site.basis, kets)

    def vanishes(self, operator: Operator) -> bool:
        """Tell whether [H, O] is zero."""
        return not self._surely_moves(operator) and not scales(self._hamiltonian, operator).rate

    def _surely_moves(self, operator: Operator) -> bool:
        """Tell whether the commutator has a mean in a random product state, as nearly all have."""
        strings = expand(operator) if operator.site == self._hamiltonian.site else None
        parts: list[float] = []
        for own, weight in (strings or {}).items():
            for other in {string for site, _ in own for string in self._touching[site]}:
                parts.append(weight * self._strings[other] * self._mean(other, own).imag)
            if len(parts) > _MOST_PAIRS:
                return False
        scale = max(map(abs, (strings or {}).values()), default=0.0)
        scale *= max(map(abs, self._strings.values()), default=0.0)
        return abs(math.fsum(parts)) > _CANCELLED * max(math.fsum(map(abs, parts)), scale)

    def _mean(self, first: String, second: String) -> complex:
        left, right = dict(first), dict(second)
        return math.prod(
            complex(np.vdot(self._images[i, left.get(i, 0)], self._images[i, right.get(i, 0)]))
            for i in left.keys() | right.keys()
        )
