"""A sector: all states with given totals of conserved charges, such as N = 8 and Sz = 0."""

import itertools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.operator import Operator, split_constant
from tadm_core.models.sites import Site
from tadm_core.models.strings import conserves, expand
from tadm_core.networks import algebra
from tadm_core.networks.train import Array, Train

__all__ = ["Sector", "check_conserved", "sector_of"]

_BROKEN = 1e-11
"""The share of an MPO that may change a charge, by rounding."""


@dataclass(frozen=True, slots=True)
class Sector:
    """All its charges are packed into one whole number."""

    local: Array
    """The charge of each state of a site."""
    total: int
    fillings: tuple[tuple[int, ...], ...]
    """Some ways to reach the total: how many sites are in each basis state."""

    @property
    def has_one_state(self) -> bool:
        return len(self.fillings) == 1 and np.count_nonzero(self.fillings[0]) == 1


def sector_of(totals: Mapping[str, float], length: int, site: Site) -> Sector:
    """Raise `InputError` unless some state has these totals."""
    if not isinstance(totals, Mapping) or not totals:
        raise InputError(
            f"The sector is {totals!r}. Give totals, as in {{{site.charges[0]!r}: 0}}."
        )
    for name, value in totals.items():
        if name not in site.charges:
            mend = f"For the site {site} use {', '.join(site.charges)}."
            raise InputError(f"A sector cannot fix {name!r}. {mend}")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"{name} is {value!r}. Give its total as a number.")
    names = sorted(totals)
    values = np.array([2 * site.matrix(name).diagonal() for name in names]).astype(int)
    wanted = np.array([2.0 * totals[name] for name in names])
    fillings = [f for f in _fillings(values, wanted, length) if np.allclose(values @ f, wanted, 0)]
    if not fillings:
        typed = " and ".join(f"{name} = {totals[name]:g}" for name in names)
        mend = "Give totals for the whole chain, in the steps and the range that its sites allow."
        raise InputError(f"No state of L = {length} sites has {typed}. {mend}")
    base = 4 * length * site.dimension
    places = base ** np.arange(len(names)) if len(names) < 4 else np.array([0, base, 1, 0])
    local = places @ values
    return Sector(local, int(local @ fillings[0]), tuple(dict.fromkeys(fillings)))


def _fillings(values: Array, wanted: Array, length: int) -> list[tuple[int, ...]]:
    """Candidates, from as few basis states at a time as the totals need."""
    table, goal = np.vstack([values, np.ones(values.shape[1])]), np.r_[wanted, length]
    found = []
    for size in range(1, np.linalg.matrix_rank(table) + 1):
        for states in itertools.combinations(range(values.shape[1]), size):
            counts = np.zeros(values.shape[1], int)
            counts[list(states)] = np.rint(np.linalg.lstsq(table[:, states], goal)[0].clip(-1, 1e9))
            if counts.min() >= 0 and counts.sum() == length:
                found.append(tuple(counts.tolist()))
    return found


def check_conserved(hamiltonian: Operator, totals: Mapping[str, float]) -> None:
    rest, site = split_constant(hamiltonian)[1], hamiltonian.site
    strings = expand(rest)
    for name in totals:
        if strings is not None:
            is_kept = conserves(strings, name, site) == 0
        else:  # a turn by an angle that is no fraction of π
            turn = np.exp(1j * site.matrix(name).diagonal())
            turned = tuple(t * np.outer(turn, turn.conj())[..., None] for t in rest.train.tensors)
            is_kept = algebra.is_close(Train(turned), rest.train, _BROKEN)
        if not is_kept:
            raise InputError(
                f"The Hamiltonian does not conserve {name}, so it has no ground state or Gibbs "
                f"state at a given {name}. Remove it from the sector, or the terms that change it."
            )
