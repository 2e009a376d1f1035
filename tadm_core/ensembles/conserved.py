"""What a state conserves under H: its energy and charges, with their means and their spread."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from tadm_core.models.operator import Operator, split_constant, summed_over_chain, total
from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.models.strings import conserved_sums
from tadm_core.models.terms import Product, merge
from tadm_core.models.transfer import Transfers
from tadm_core.networks import algebra
from tadm_core.networks.contractions import sandwich
from tadm_core.networks.train import Array, Train

__all__ = ["Conserved", "covariances"]

_AXES = ("Sx", "Sy", "Sz")
_NO_SPIN = 1e-9
"""A mean spin below this, for each site, points nowhere."""


@dataclass(frozen=True)
class Conserved:
    """H and the state in a basis whose states each have a value of every conserved charge."""

    hamiltonian: Operator
    """H without its constant and without its part along the charges, such as a chemical potential.
    Neither changes the ensemble, but a large one would drown the rest."""
    state: State
    charges: tuple[str, ...]
    """The names of the conserved sums. None is a combination of the others."""
    turn: Array | None
    """The rotation of each spin that has brought a conserved axis to z, if one was needed."""

    @classmethod
    def of(cls, hamiltonian: Operator, state: State) -> "Conserved":
        site, rest = hamiltonian.site, split_constant(hamiltonian)[1]
        if (turn := _turn(rest, state)) is not None:
            legs = "su,aub->asb" if state.pure else "su,auvb,tv->astb"
            conjugate = [] if state.pure else [turn.conj()]
            tensors = (np.einsum(legs, turn, each, *conjugate) for each in state.train.tensors)
            state = State(Train(tuple(tensors), state.train.log_scale), _site=site)
            rest = _turned(rest, turn)
        names = [name for name in site.charges if conserved_sums(rest).get(name) == 0]
        charges = ("N", "Sz") if len(names) > 2 else tuple(names)
        return cls(_without_charges(rest, charges), state, charges, turn)

    @property
    def totals(self) -> list[Operator]:
        """Each charge as an operator."""
        length, site = self.hamiltonian.length, self.hamiltonian.site
        return [summed_over_chain(name, length, site) for name in self.charges]

    def in_basis(self, operator: Operator) -> Operator:
        """Bring an operator to the basis of H and the state."""
        return operator if self.turn is None else _turned(operator, self.turn)


def covariances(state: State, operators: Sequence[Operator]) -> Array:
    """Give the covariances of operators that commute."""
    means, found = [*map(state.expectation, operators)], np.zeros((len(operators),) * 2)
    for first, second in itertools.combinations_with_replacement(range(len(operators)), 2):
        both = algebra.exact_product(operators[first].train, operators[second].train)
        mean = (
            sandwich(state.train, both, state.train)
            if state.pure
            else algebra.inner(state.train, both)
        )
        found[first, second] = found[second, first] = mean.real - means[first] * means[second]
    return found


def _turn(hamiltonian: Operator, state: State) -> Array | None:
    """Find the conserved axis. If all three are conserved, it is that of the state's mean spin."""
    site, found = hamiltonian.site, conserved_sums(hamiltonian)
    axis = np.array([found.get(name) == 0 for name in _AXES], float)
    if axis.all():
        density = Transfers(state).sites.mean(axis=0)
        axis = np.array([np.vdot(site.matrix(name), density).real for name in _AXES])
        is_level = np.hypot(*axis[:2]) < _NO_SPIN
        if is_level and abs(axis[2]) < _NO_SPIN:  # the axis with the least spread says the most
            totals = (summed_over_chain(name, state.length, site) for name in _AXES)
            spreads = np.round([covariances(state, [each])[0, 0] for each in totals], 6)
            axis = np.eye(3)[2 - np.argmin(spreads[::-1])]
    if np.hypot(*axis[:2]) < _NO_SPIN:
        return None
    polar, azimuth = math.atan2(np.hypot(*axis[:2]), axis[2]), math.atan2(axis[1], axis[0])
    turns = (1j * angle * site.matrix(name) for angle, name in ((polar, "Sy"), (azimuth, "Sz")))
    return np.asarray(np.matmul(*map(scipy.linalg.expm, turns)))


def _turned(operator: Operator, turn: Array) -> Operator:
    if operator.products is None:
        train = operator.train
        tensors = (np.einsum("su,auvb,tv->astb", turn, t, turn.conj()) for t in train.tensors)
        return Operator.from_tensors(tensors, train.log_scale, site=operator.site)
    site = operator.site
    names = {
        word: (site.name(np.round(turn @ site.matrix(*word) @ turn.conj().T, 15)),)
        for word in {word for product in operator.products for _, word in product.factors}
    }
    products = (
        Product(each.coeff, tuple((place, names[word]) for place, word in each.factors))
        for each in operator.products
    )
    return replace(operator, products=merge(products))


def _without_charges(hamiltonian: Operator, charges: Sequence[str]) -> Operator:
    length, site = hamiltonian.length, hamiltonian.site
    singles = [each for each in hamiltonian.products or () if len(each.factors) == 1]
    if not (singles and charges):
        return hamiltonian
    field = np.sum([p.coeff * site.matrix(*p.factors[0][1]).diagonal() for p in singles], axis=0)
    table = np.transpose([*(_values(name, site) for name in charges), np.ones(site.dimension)])
    # The rounding lets chains of different lengths come out with the very same terms.
    parts = (float(f"{x:.12g}") for x in np.linalg.lstsq(table, np.real(field) / length)[0][:-1])
    opposite = (
        summed_over_chain(name, length, site, -part)
        for name, part in zip(charges, parts, strict=True)
    )
    return total([hamiltonian, *opposite])


def _values(name: str, site: Site) -> Array:
    return np.asarray(site.matrix(name).diagonal().real)
