"""Where energy, spin and particles lie at first, and what can therefore come from afar."""

import math
from functools import cached_property

import numpy as np

from tadm_core.models.energies import energies
from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.state import State
from tadm_core.models.strings import breaking_sites, conserved_sums, expand
from tadm_core.models.terms import Product
from tadm_core.models.transfer import Transfers
from tadm_core.networks import algebra
from tadm_core.networks.train import Array, Train
from tadm_core.symmetry.geometry import span

__all__ = ["Densities"]

_NEAR = 3
"""Terms of a longer range are left out of the energy density."""
_FROZEN = 0.1
"""A place begins to count as frozen if its activity is below this share of the chain's."""
_AROUND = 2
"""The activity of a place is the largest within so many sites."""
_WIDEST = 128
"""The activity is not computed if H times the state has a larger bond dimension."""
_CROWDED = 6
"""So many excitations of a conserved charge can change a local value by its whole range."""


class Densities:
    """The profiles of one state under one Hamiltonian. Each has one number for each site.

    A density is in units in which a turned spin, or one more particle, changes it by two.
    """

    def __init__(self, hamiltonian: Operator, state: State, transfers: Transfers) -> None:
        self._hamiltonian, self._state, self._transfers = hamiltonian, state, transfers
        self._length, self._site = hamiltonian.length, hamiltonian.site

    @cached_property
    def energy(self) -> Array:
        """The energy of the terms that start on each site, in units of a site's typical energy."""
        density = np.zeros(self._length)
        for product in self._near_terms:
            density[product.factors[0][0]] += self._transfers.expectation(product, self._site).real
        return density / self._unit

    @cached_property
    def _near_terms(self) -> list[Product]:
        products = split_constant(self._hamiltonian)[1].products or ()
        return [each for each in products if each.factors and span(each.factors) <= _NEAR]

    @cached_property
    def charges(self) -> dict[str, Array]:
        """The densities of the sums that H conserves, or that it may if it has no terms."""
        found = conserved_sums(self._hamiltonian)
        is_unknown = self._hamiltonian.products is None
        names = (name for name in self._site.sums if is_unknown or found.get(name) == 0)
        return {name: self._density(name) for name in names}

    def shifts_from(self, other: "Densities") -> tuple[float, float]:
        """Give the mean energy density less another chain's, and the largest such of a sum."""
        names = self.charges.keys() & other.charges.keys()
        shifts = [float(self.charges[n].mean() - other.charges[n].mean()) for n in sorted(names)]
        mine, theirs = (each.energy.sum() * each._unit / each._length for each in (self, other))
        return float(mine - theirs) / other._unit, max(shifts, key=abs, default=0.0)

    @property
    def _unit(self) -> float:
        return energies(self._hamiltonian).typical or 1.0

    def _scaled(self, name: str) -> Array:
        matrix = self._site.matrix(name)
        # One boson more on a site is as much of a change as a turned spin, whatever n_max is.
        step = 1 if self._site.kind == "boson" else round(np.ptp(np.linalg.eigvalsh(matrix)))
        return np.asarray(2 * matrix / step)

    def _density(self, name: str) -> Array:
        return np.asarray(np.einsum("nst,ts->n", self._transfers.sites, self._scaled(name)).real)

    @cached_property
    def imbalance(self) -> Array:
        """How far the conserved densities round each site are from those of the whole chain."""
        longest = max((span(each.factors) for each in self._near_terms), default=0)
        whole_rows = self.energy[: self._length - longest]
        excesses = [_excess(each, self._length) for each in (whole_rows, *self.charges.values())]
        return np.asarray(np.max(excesses, axis=0).clip(max=1.0))

    @cached_property
    def front(self) -> Array:
        """The share by which something from afar that carries no excess can change each site.

        That is a front which melts a frozen region, or the loss of a charge through a distant leak.
        """
        return np.asarray(np.maximum(self._frozen() * self._supply(), self._leaking()).clip(max=1))

    def _frozen(self) -> Array:
        """Give about one where nothing moves although something does elsewhere, and else zero."""
        activity = _activity(split_constant(self._hamiltonian)[1], self._state)
        usual = min(activity.max(), self._usual_coupling() ** 2)
        if usual <= 0:
            return np.zeros(self._length)
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(activity, _AROUND), 2 * _AROUND + 1
        )
        return np.asarray((1 - windows.max(axis=1) / usual / _FROZEN).clip(0) ** 2)

    def _usual_coupling(self) -> float:
        """Give the median over the sites of the terms' strength, which no impurity changes."""
        strings, squares = expand(self._hamiltonian), np.zeros(self._length)
        for string, weight in (strings or {}).items():
            squares[[site for site, _ in string]] += weight**2
        return math.inf if strings is None else math.sqrt(np.median(squares))

    def _supply(self) -> float:
        """Limit a front by the excitations that it has, if a charge is nearly at its extreme."""
        shares = [1.0]
        for name, density in self.charges.items():
            ends = np.linalg.eigvalsh(self._scaled(name))[[0, -1]]
            if name == "Sz" or self._site.kind != "spinful_fermion":
                shares.append(np.abs(density.sum() - ends * self._length).min() / _CROWDED)
        return float(min(shares))

    def _leaking(self) -> float:
        """Give the mean density of a sum that is conserved on most sites, but not on all."""
        strings, shares = expand(self._hamiltonian) or {}, [0.0]
        for name in (name for name in self._site.sums if name not in self.charges):
            if 0 < 2 * len(breaking_sites(strings, name, self._site)) < self._length:
                middle = self._scaled(name).trace().real / self._site.dimension
                shares.append(abs(self._density(name).mean() - middle))
        return float(max(shares))


def _excess(density: Array, length: int) -> Array:
    """Give the distance of a sliding mean from the overall one, beyond what disorder explains."""
    width = 12 if length >= 24 else 6
    if len(density) <= width:
        return np.zeros(length)
    windows = np.lib.stride_tricks.sliding_window_view(density, width)
    means = windows.mean(axis=1)
    noise = np.median(np.abs(density[2:] - density[:-2]))
    excess = np.maximum(np.abs(means - means.mean()) - 2 * noise / math.sqrt(width), 0)
    return np.asarray(excess[np.clip(np.arange(length) - width // 2, 0, len(means) - 1)])


def _activity(hamiltonian: Operator, state: State) -> Array:
    """Give the weight of (H − E)|ψ⟩ in which each site has left the state that it had in |ψ⟩.

    A mixed state is read as a vector on twice as many legs, of which H acts on the first.
    """
    length, dimension = state.length, state.dimension
    if (hamiltonian.train.max_bond + 1) * state.train.max_bond > _WIDEST:
        return np.zeros(length)
    start = Train(state.train.tensors)
    start = algebra.scale(start, 1 / algebra.norm(start))
    moved = algebra.exact_product(hamiltonian.train, start)
    moved = algebra.direct_sum(moved, algebra.scale(start, -algebra.inner(start, moved)))

    def reduced(train: Train) -> Array:
        tensors = train.balanced().tensors
        flat = Transfers(State(Train(tuple(t.reshape(len(t), -1, t.shape[-1]) for t in tensors))))
        others = flat.sites.shape[1] // dimension
        split = flat.sites.reshape(length, *[dimension, others] * 2)
        return np.asarray(np.einsum("nsata->nst", split))

    own, after = np.linalg.eigh(reduced(start))[1][..., :-1], reduced(moved)
    return np.asarray(np.einsum("nsk,nst,ntk->n", own.conj(), after, own).real.clip(0))
