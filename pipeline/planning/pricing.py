"""The prices of a campaign's cases, by the core's own cost models.

Cases of one form, such as the seeds of a disordered model, cost the same. Each form is built and
priced once, so no price depends on what else a campaign lists.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pipeline.campaign.campaign import Campaign
from pipeline.quantities.routes import routes_of
from pipeline.store.arrays import read_arrays
from pipeline.store.files import DamagedFile
from pipeline.store.folder import Store
from pipeline.store.manifest import Where
from tadm_core.answers.ledger import Prices
from tadm_core.answers.records import Record
from tadm_core.answers.route import Route, Step
from tadm_core.cost import Cost, estimate_rung
from tadm_core.errors import InputError
from tadm_core.methods import ladder, why_not_applicable
from tadm_core.models.state import State
from tadm_core.routes import ROUTES

__all__ = ["Form", "Pricing"]


@dataclass(frozen=True, slots=True)
class Form:
    """The hashes that tell which cases of one Hamiltonian cost the same as others."""

    chain: str
    """That of H and the operators."""
    states: Mapping[str, str]
    prepared: Mapping[str, str]
    """The key of each state's preparation, if it has one."""


class Pricing:
    """`forms` has an entry for each value of the model's axes and L, in that order."""

    def __init__(self, campaign: Campaign, forms: Mapping[tuple[Any, ...], Form]) -> None:
        self._campaign, self._forms = campaign, forms
        self._prices: dict[Hashable, Prices] = {}
        self._levels: dict[Hashable, list[int]] = {}
        self._unasked: dict[Hashable, list[Step]] = {}

    def key(self, where: Where) -> Hashable:
        """Give what is equal for all cells whose cases have one form."""
        form = self._form(where)
        return where["L"], where.get("tau"), form.chain, form.states.get(where.get("state", ""))

    def of(self, where: Where, store: Store | None = None) -> Prices:
        """Give the prices of a case. With a store, a prepared state that it holds is counted."""
        prepared = self._form(where).prepared.get(where["state"])
        key = self.key(where), prepared if store else None
        if key not in self._prices:
            state = self._state(where, store)
            if store and state is None:
                return self.of(where)
            routes = [each for each in ROUTES if isinstance(each, Route)]
            self._prices[key] = Prices(self._campaign.case(where, state), routes)
        return self._prices[key]

    def of_operator(self, where: Where, route: Route[Any]) -> Prices:
        """Give the prices of the case that one averaged operator is."""
        key = self.key(where), where["operator"]
        if key not in self._prices:
            self._prices[key] = Prices(self._campaign.case(where, None), [route])
        return self._prices[key]

    def cost(self, record: type[Record], where: Where, level: int, store: Store | None) -> Cost:
        """Give the cost of the step that makes a record, for all operators together."""
        prices = self.of(where, store)
        tracks = (track for track in prices.tracks if track.route.record is record)
        steps = (step for track in tracks for step in track.steps if step.level == level)
        return sum(filter(None, map(prices.cost, steps)), Cost())

    def levels(self, record: type[Record], where: Where) -> list[int]:
        """Give the levels of a record: all that a budget may choose, or else the cheap ones."""
        key = self.key(where), record.row
        if key not in self._levels:
            prices, names = self.of(where), {route.name for route in routes_of(record)}
            every = (step for track in prices.tracks for step in track.steps)
            steps = every if self._campaign.goal else self._without_budget(where, prices)
            self._levels[key] = sorted({step.level for step in steps if step.route in names})
        return self._levels[key]

    def _form(self, where: Where) -> Form:
        return self._forms[(*(where[axis] for axis in self._campaign.model_axes), where["L"])]

    def _without_budget(self, where: Where, prices: Prices) -> list[Step]:
        if (key := self.key(where)) not in self._unasked:
            case, campaign = prices.case, self._campaign
            rungs = sorted({rung for D in campaign.bond_dimensions for rung in ladder(D)})
            solves = (
                estimate_rung(case.hamiltonian, method, D, case.options, case.tau)
                for method in campaign.methods
                for D in rungs
                if not why_not_applicable(method, pure=case.is_pure, tau=case.tau)
            )
            self._unasked[key] = prices.unasked(sum(solves, Cost()))
        return self._unasked[key]

    def _state(self, where: Where, store: Store | None) -> State | None:
        """Build a state that is at hand. One from a file or a preparation takes a store."""
        recipe = self._campaign.state(where["state"], where["L"], self._campaign.parameters(where))
        if recipe.is_at_hand:
            return recipe.build()
        with suppress(DamagedFile, OSError, InputError):  # the worker that needs it reports it
            if store and recipe.preparation is None:
                return recipe.build()
            if store:
                path = store.tensors(self._form(where).prepared[where["state"]])
                return recipe.build(State.from_arrays(read_arrays(path)))
        return None
