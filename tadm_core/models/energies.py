"""The energy scales of a Hamiltonian, and the size of an observable, read off their terms."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from tadm_core.models.operator import Operator
from tadm_core.models.site_units import in_site_units
from tadm_core.models.strings import String, expand

__all__ = ["Energies", "energies", "reach"]

_SHORT_RANGE = 2
"""Weak terms of a longer range are the tail of a power law, and set no time of their own."""


@dataclass(frozen=True, slots=True)
class Energies:
    """All are zero for a multiple of the identity."""

    typical: float
    """The root of tr H² / (L tr 1), without H's constant."""
    width: float
    """A bound on half the width of the spectrum."""
    slowest: float
    """The rate of the slowest process to expect: the weakest coupling, in second order."""


def energies(hamiltonian: Operator) -> Energies:
    strings, length = expand(hamiltonian), hamiltonian.length
    if strings is None:
        typical = in_site_units(hamiltonian)[2]
        return Energies(typical, 2 * typical * length, typical)
    strings.pop((), None)
    if not strings:
        return Energies(0.0, 0.0, 0.0)
    # A random field that happens to be weak on one site is no scale, so like terms count together.
    kinds: dict[String, list[float]] = defaultdict(list)
    links = np.zeros(length)
    for string, weight in strings.items():
        first, last = string[0][0], string[-1][0]
        links[first:last] = np.maximum(links[first:last], abs(weight))
        if last - first <= _SHORT_RANGE:
            kinds[tuple((site - first, index) for site, index in string)].append(abs(weight))
    weakest = min([*map(np.median, kinds.values()), *links[links > 0]])
    return Energies(
        math.hypot(*strings.values()) / math.sqrt(length),
        reach(hamiltonian)[1],
        float(weakest * (weakest / max(map(abs, strings.values())))),
    )


def reach(operator: Operator) -> tuple[float, float]:
    """The mean eigenvalue, and a bound on how far any other lies from it.

    For an operator that came as tensors the second number is only an estimate.
    """
    strings = expand(operator)
    if strings is None:
        _, mean, scale = in_site_units(operator)
        return mean, scale * operator.length
    norms = [float(np.linalg.norm(matrix, 2)) for matrix in operator.site.basis]
    mean = strings.pop((), 0.0)
    return mean, math.fsum(
        abs(weight) * math.prod(norms[index] for _, index in string)
        for string, weight in strings.items()
    )
