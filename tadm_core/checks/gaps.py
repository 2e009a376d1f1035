"""How far the time averages on a short chain lie from its ensemble. That distance is the *gap*."""

from collections.abc import Callable

import numpy as np

from tadm_core.ensembles.values import ROUGH, Ensembles, EnsembleValue
from tadm_core.models.energies import reach
from tadm_core.models.operator import Operator
from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.models.terms import merge
from tadm_core.symmetry.bulk import spread
from tadm_core.symmetry.geometry import placed

__all__ = ["Gaps", "probes"]

_PROBED_DISTANCES = (0, 1, 2)
"""The probes are a site's charge, and its products with the charges so many sites on."""


def probes(sites: int, site: Site) -> list[Operator]:
    """Give a few local operators that tell if a state has thermalised, whatever the user measures.

    They are diagonal, so a state vector measures them at next to no cost.
    """
    charge = site.matrix(site.charges[0])
    word = (site.name(charge - charge.trace() / len(charge) * np.eye(len(charge))),)
    shapes = (tuple({(0, word), (distance, word)}) for distance in _PROBED_DISTANCES)
    terms = (placed(1.0, shape, sites // 2 - 1, sites, site) for shape in shapes)
    return [spread(Operator(sites, site, merge([term])), 1) for term in terms if sites > 4]


class Gaps:
    """The gaps of one short chain. `average` gives the time average of an operator on it."""

    def __init__(
        self, hamiltonian: Operator, state: State, average: Callable[[Operator], float]
    ) -> None:
        self._ensembles = Ensembles(hamiltonian, state, ROUGH, by_stretches=True)
        self._average = average

    def ensemble(self, operator: Operator) -> EnsembleValue:
        return self._ensembles.of(operator)

    def of(self, operator: Operator) -> float:
        return self._average(operator) - self.ensemble(operator).value

    def largest(self, operators: list[Operator]) -> float | None:
        """Give the largest gap among some operators, as a share of its operator's size."""
        return max((abs(self.of(each)) / reach(each)[1] for each in operators), default=None)
