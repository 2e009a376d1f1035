"""What the short chains and `long_time` cost, and which short chains run unasked."""

import itertools
import math
from collections.abc import Hashable
from functools import cached_property

from pipeline.campaign.campaign import Campaign
from pipeline.store.manifest import Where
from tadm_core.answers.strategy import default_sizes
from tadm_core.checks.short import ShortChains, limits_of_size
from tadm_core.cost import estimate_rung
from tadm_core.methods import ladder, why_not_applicable
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.reference.long_time import long_time_cost
from tadm_core.solver.options import SolverOptions

__all__ = ["CheckCosts"]

_Cost = tuple[float, float]
"""GFLOP and peak bytes."""


class _Case:
    def __init__(self, campaign: Campaign, where: Where) -> None:
        self._campaign, self._L, self.tau = campaign, where["L"], where.get("tau", math.inf)
        self._parameters = {name: where[name] for name in campaign.model_axes}
        self.hamiltonian = campaign.hamiltonian(self._L, self._parameters)
        recipe = campaign.state(where["state"], self._L, self._parameters)
        self.pure = recipe.pure
        self.state: State | None = recipe.build() if isinstance(recipe.source, tuple) else None

    @cached_property
    def operators(self) -> list[Operator]:
        names = self._campaign.operators
        return [self._campaign.operator(name, self._L, self._parameters) for name in names]

    @cached_property
    def chains(self) -> ShortChains:
        return ShortChains(self.hamiltonian, self.state, self.tau, pure=self.pure)


class CheckCosts:
    """A budget counts each Hamiltonian's own. Otherwise the fullest of a length stands for all."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._fullest: dict[int, Where] = {}
        self._costs: dict[Hashable, _Cost | None] = {}
        self._sizes: dict[Hashable, list[int]] = {}
        self._last: tuple[Hashable, _Case] | None = None

    def fullest(self, L: int) -> Where:
        """The parameters at that end of their ranges where fewer terms are switched off."""
        if L not in self._fullest:
            axes, build = self._campaign.model_axes, self._campaign.hamiltonian
            ends = [{name: values[end] for name, values in axes.items()} for end in (0, -1)]
            self._fullest[L] = max(ends, key=lambda end: len(build(L, end).products or ()))
        return self._fullest[L]

    def short(self, where: Where, sites: int) -> _Cost | None:
        """For all operators together; None if none of them can be cut to this size."""
        key = self._key(where), "short", sites
        if key not in self._costs:
            case = self._case(where)
            self._costs[key] = case.chains.cost(case.operators, sites)
        return self._costs[key]

    def long_time(self, where: Where, duration: float) -> _Cost:
        key = self._key(where), "long_time", duration
        if key not in self._costs:
            case = self._case(where)
            self._costs[key] = long_time_cost(case.hamiltonian, case.state, duration)
        return self._costs[key] or (0.0, 0.0)

    def sizes(self, where: Where) -> list[int]:
        """The limits on the sites of short chains: all that a budget may choose, or the cheap."""
        campaign, key = self._campaign, self._key(where)
        every = limits_of_size(where["L"], campaign.dimension, campaign.exact_up_to)
        if campaign.goal or not campaign.operators:
            return every if campaign.operators else []
        if key not in self._sizes:
            case, options = self._case(where), SolverOptions(**campaign.solver)
            rungs = {rung for D in campaign.bond_dimensions for rung in ladder(D)}
            gflop = sum(
                estimate_rung(case.hamiltonian, method, D, options, case.tau).gflop
                for method, D in itertools.product(campaign.methods, sorted(rungs))
                if not why_not_applicable(method, pure=case.pure, tau=case.tau)
            )
            self._sizes[key] = default_sizes(((s, self.short(where, s)) for s in every), gflop)
        return self._sizes[key]

    def _key(self, where: Where) -> Hashable:
        own = self._campaign.model_axes if self._campaign.goal else ()
        return tuple(where.get(axis) for axis in (*own, "L", "tau", "state"))

    def _case(self, where: Where) -> _Case:
        key = self._key(where)
        if self._last is None or self._last[0] != key:
            stand_in = {} if self._campaign.goal else self.fullest(where["L"])
            self._last = key, _Case(self._campaign, where | stand_in)
        return self._last[1]
