"""What can be said of an average before any chain is solved."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadm_core.checks.fermions import FreeChain, free_chain
from tadm_core.checks.symmetry import Symmetries
from tadm_core.checks.transfer import Transfers
from tadm_core.models.energies import energies, reach
from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.state import State
from tadm_core.models.terms import Product
from tadm_core.networks.train import Array
from tadm_core.timescales import scales

__all__ = ["ROUTES", "Facts", "Outright"]

ROUTES = ("", "a stationary state", "symmetry or conservation", "free fermions")
"""What decides a value. Stored results hold the index, so a new one goes at the end."""

_ROUNDING = 1e-8
"""Of a decided value, as a share of the operator's size."""
_NEAR = 3
"""Terms of a longer range are left out of the energy density."""


@dataclass(frozen=True, slots=True)
class Facts:
    """All are plain numbers, for one Hamiltonian, state, operator and tau."""

    route: int
    """An index into `ROUTES`; 0 if the value is not decided."""
    value: float
    """If it is not decided, the initial value."""
    error: float
    initial: float
    mean: float
    size: float
    """All eigenvalues of the operator lie within this of their mean."""
    far: float
    """The share of `size` by which energy, spin or particles from afar can change the value."""
    energy: float
    """The typical energy of a site."""
    slowest: float
    """The rate of the slowest local process to expect."""

    @property
    def is_conserved(self) -> bool:
        """Whether the average is the initial value at all times, and so on every rung."""
        return self.route in (1, 2)


class Outright:
    """The facts of one Hamiltonian and state, for any number of operators."""

    def __init__(self, hamiltonian: Operator, state: State) -> None:
        self._hamiltonian, self._state = hamiltonian, state
        self._energies = energies(hamiltonian)
        self._symmetries = Symmetries(hamiltonian, state)
        self._is_stationary = not scales(hamiltonian, state).rate

    def facts(self, operator: Operator, tau: float = math.inf) -> Facts:
        initial, (mean, size) = self._state.expectation(operator), reach(operator)
        route, value, error = 0, initial, 0.0
        if self._is_stationary:
            route = 1
        elif self._symmetries.fix(operator) or not scales(self._hamiltonian, operator).rate:
            route = 2
        elif self._free and (found := self._free.average(operator, tau)):
            route, (value, error) = 3, found
        error += _ROUNDING * size + 1e-14 * abs(mean)
        far = 0.0 if route in (1, 2) else self._far(operator)
        typical, slowest = self._energies.typical, self._energies.slowest
        return Facts(route, value, error, initial, mean, size, far, typical, slowest)

    @cached_property
    def _free(self) -> FreeChain | None:
        return free_chain(self._hamiltonian, self._state)

    def _far(self, operator: Operator) -> float:
        products = [each for each in split_constant(operator)[1].products or () if each.factors]
        if not products:
            return float(self._imbalance.max())
        shares = [max(self._imbalance[site] for site, _ in each.factors) for each in products]
        return float(np.average(shares, weights=[abs(each.coeff) for each in products]))

    @cached_property
    def _imbalance(self) -> Array:
        """For each site, how far the conserved densities round it are from those of the chain."""
        transfers, length = Transfers(self._state), self._state.length
        density, span, kind = np.zeros(length), 0, self._hamiltonian.site
        for product in split_constant(self._hamiltonian)[1].products or ():
            sites = [site for site, _ in product.factors]
            if sites and sites[-1] - sites[0] <= _NEAR:
                energy = transfers.expectation(product, kind).real
                density[sites[0]] += energy / self._energies.typical
                span = max(span, sites[-1] - sites[0])
        densities = [density[: length - span]]
        for name in self._symmetries.sums:
            # One boson more on a site is as much of a change as a turned spin, whatever n_max is.
            step = 1 if kind.kind == "boson" else np.ptp(np.linalg.eigvalsh(kind.matrix(name)))
            terms = (Product(2 / round(step), ((site, (name,)),)) for site in range(length))
            densities.append(np.real([transfers.expectation(term, kind) for term in terms]))
        excesses = np.array([_excess(each, length) for each in densities])
        return np.asarray(excesses.max(axis=0).clip(max=1.0))


def _excess(density: Array, length: int) -> Array:
    """The distance of a sliding mean from the overall one, beyond what disorder explains."""
    width = 12 if length >= 24 else 6
    if len(density) <= width:
        return np.zeros(length)
    windows = np.lib.stride_tricks.sliding_window_view(density, width)
    means = windows.mean(axis=1)
    noise = np.median(np.abs(density[2:] - density[:-2]))
    excess = np.maximum(np.abs(means - means.mean()) - 2 * noise / math.sqrt(width), 0)
    return np.asarray(excess[np.clip(np.arange(length) - width // 2, 0, len(means) - 1)])
