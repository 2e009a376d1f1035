"""What the short chains and `long_time` cost, and which short chains run unasked."""

import itertools
import math
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

from pipeline.campaign.campaign import Campaign
from pipeline.campaign.errors import OutsideChain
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
        self.pure = True
        self.state: State | None = None
        with suppress(OutsideChain):  # where these parameters only stand in for others
            recipe = campaign.state(where["state"], self._L, self._parameters)
            self.pure, self.state = recipe.pure, recipe.build() if recipe.is_at_hand else None

    @cached_property
    def operators(self) -> list[Operator]:
        return list(self._campaign.operators_at(self._L, self._parameters).values())

    @cached_property
    def chains(self) -> ShortChains:
        return ShortChains(self.hamiltonian, self.state, self.tau, pure=self.pure)


class CheckCosts:
    """A budget counts each Hamiltonian's own. Otherwise the fullest of a length stands for all."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._fullest: dict[int, Where] = {}
        self._counts: dict[Hashable, tuple[int, int]] = {}
        self._costs: dict[Hashable, _Cost | None] = {}
        self._sizes: dict[Hashable, list[int]] = {}
        self._last: tuple[Hashable, _Case] | None = None

    def fullest(self, L: int) -> Where:
        """The parameters at that end of their ranges where fewer terms are switched off."""
        if L not in self._fullest:
            axes = self._campaign.model_axes
            ends = [{name: values[end] for name, values in axes.items()} for end in (0, -1)]
            best = max(ends, key=lambda end: self._fullness(L, end))
            every = (dict(zip(axes, v, strict=True)) for v in itertools.product(*axes.values()))
            points = itertools.chain([best], every)
            self._fullest[L] = next((p for p in points if self._fullness(L, p) > (0, -1)), best)
        return self._fullest[L]

    def _fullness(self, L: int, parameters: Where) -> tuple[int, int]:
        """How many operators fit into the chain, and how many terms H has, or else -1."""
        key = L, *parameters.values()
        if key not in self._counts:
            self._counts[key] = 0, -1
            with suppress(OutsideChain):
                terms = len(self._campaign.hamiltonian(L, parameters).products or ())
                self._counts[key] = len(self._campaign.operators_at(L, parameters)), terms
        return self._counts[key]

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
        if self._fullness(where["L"], self.fullest(where["L"]))[1] < 0:
            return []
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
