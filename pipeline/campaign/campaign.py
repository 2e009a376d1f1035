"""A checked campaign: its axes, and the physics at each of its points."""

import json
import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from pipeline.campaign.errors import Refusal, unknown
from pipeline.campaign.physics.chain import Chain
from pipeline.campaign.physics.recipes import StateRecipe, recipe
from pipeline.campaign.physics.state_file import StateFile
from pipeline.campaign.reading.schema import CampaignSpec
from pipeline.campaign.reading.schema_model import ModelSpec
from tadm_core.answers.strategy import BONDS, DEFAULT_BUDGET, Goal
from tadm_core.methods import ladder
from tadm_core.models.named_operators import named_operator
from tadm_core.models.operator import Operator
from tadm_core.models.spins import dimension_of

__all__ = ["Campaign"]


@dataclass(frozen=True)
class Campaign:
    """What `load_campaign` gives. Numeric axes are sorted, and no axis repeats a value.

    Where a method takes `parameters`, they hold one value for each of the `model_axes`.
    """

    spec: CampaignSpec
    files: Mapping[str, Mapping[int, StateFile]] = field(default_factory=dict)
    """The file of each state that has one, for each L."""

    @property
    def model(self) -> ModelSpec:
        """The Hamiltonian as the file gave it, with its `spin` and `boundary`."""
        return self.spec.model

    @property
    def dimension(self) -> int:
        """The number of states of one site."""
        return dimension_of(self.model.spin)

    @cached_property
    def model_axes(self) -> dict[str, tuple[float, ...]]:
        """The parameters that were given as lists. A seed is an int, all else a float."""
        return self.model.axes

    @property
    def lengths(self) -> tuple[int, ...]:
        """The values of L."""
        return self.spec.L

    @cached_property
    def bond_dimensions(self) -> tuple[int, ...]:
        """The values of D. With a `goal`, all rungs that may be chosen."""
        if self.goal is None:
            return self.spec.D
        return tuple(sorted({rung for D in self.spec.D or BONDS for rung in ladder(D)}))

    @property
    def goal(self) -> Goal | None:
        """When to stop, if the campaign leaves it to tadm what to compute."""
        accuracy, budget = self.spec.accuracy, self.spec.budget
        if accuracy is None and budget is None:
            return None
        return Goal(accuracy or 0.0, float(budget.split()[0]) if budget else DEFAULT_BUDGET)

    @property
    def exact_up_to(self) -> float:
        """The most sites for a state vector or a dense matrix."""
        return math.inf if self.spec.exact_up_to is None else self.spec.exact_up_to

    @property
    def taus(self) -> tuple[float, ...] | None:
        """The averaging times, or None if the file gives none, which means infinite."""
        return self.spec.tau

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods."""
        return self.spec.methods or ("double_mps_T-", "mpo_T-")

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return tuple(dict.fromkeys(state.name for state in self.spec.states))

    @cached_property
    def operators(self) -> tuple[str, ...]:
        """The names of the operators."""
        return tuple(dict.fromkeys(operator.name for operator in self.spec.operators))

    @property
    def average_operators(self) -> bool:
        """Whether the operators are time-averaged too."""
        return self.spec.average_operators

    @property
    def measure(self) -> tuple[str, ...]:
        """The extra measurements."""
        return self.spec.measure

    @property
    def reference(self) -> tuple[str, ...]:
        """The independent methods to compare with."""
        return self.spec.reference

    @property
    def solver(self) -> dict[str, Any]:
        """The solver options that the user set, as arguments for `SolverOptions` on a rung."""
        return {name: value for name, value in self.spec.solver.items() if name != "target_q"}

    @property
    def target_q(self) -> float:
        """The q at which a ladder ends. It changes no rung, so it is in no key."""
        return float(self.spec.solver.get("target_q", math.inf))

    def capped(self, max_D: int | None) -> "Campaign":
        """Leave out the bond dimensions above `max_D`."""
        if max_D is None:
            return self
        smallest = self.bond_dimensions[0]
        if not isinstance(max_D, numbers.Integral) or int(max_D) < smallest:
            mend = f"Give a whole number of at least {smallest}, the campaign's smallest D."
            raise Refusal(f"--max-D is {max_D!r}. {mend}")
        kept = tuple(filter(lambda bond: bond <= max_D, self.bond_dimensions))
        return replace(self, spec=self.spec.model_copy(update={"D": kept}))

    def hamiltonian(self, L: int, parameters: Mapping[str, float] | None = None) -> Operator:
        """Build H."""
        return self._chain(L, parameters).hamiltonian()

    def operator(
        self, name: str, L: int, parameters: Mapping[str, float] | None = None
    ) -> Operator:
        """Build one of the `operators`."""
        spec = next((spec for spec in self.spec.operators if spec.name == name), None)
        if spec is None:
            raise Refusal(unknown("operator", name, self.operators))
        chain = self._chain(L, parameters)
        if spec.terms:
            return chain.operator(spec.terms)
        if name == "energy":
            return chain.hamiltonian()
        return named_operator(name, chain.L, field=chain.field(), spin=chain.spin)

    def state(
        self, name: str, L: int, parameters: Mapping[str, float] | None = None
    ) -> StateRecipe:
        """Say how to build one of the `states`."""
        spec = next((spec for spec in self.spec.states if spec.name == name), None)
        if spec is None:
            raise Refusal(unknown("state", name, self.states))
        if spec.file is not None and L not in self.files[name]:
            raise Refusal(f"the state {name!r} has no file for L = {L}. Use one of {self.lengths}.")
        file = None if spec.file is None else self.files[name][L]
        return recipe(spec, self._chain(L, parameters), file)

    def to_json(self) -> str:
        """Write the campaign in the form of a campaign file, with the model's defaults filled in.

        If it reads states from files, `files` lists their paths and hashes.
        """
        content = _for_json(self.spec.model_dump())
        if self.files:
            content["files"] = {
                name: {L: asdict(file) for L, file in by_length.items()}
                for name, by_length in self.files.items()
            }
        return json.dumps(content, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Campaign":
        """Undo `to_json`. No file is opened, and the physics is not checked again."""
        content = json.loads(text)
        files = {
            name: {int(L): StateFile(**file) for L, file in by_length.items()}
            for name, by_length in content.pop("files", {}).items()
        }
        return cls(CampaignSpec.model_validate(content), files)

    def _chain(self, L: int, parameters: Mapping[str, float] | None) -> Chain:
        given = {name: float(value) for name, value in (parameters or {}).items()}
        for name in given:
            if name not in self.model.parameters:
                raise Refusal(unknown("parameter", name, self.model.parameters))
        return Chain.of(self.model, int(L), given)


def _for_json(content: Any) -> Any:
    """Leave out what is not set, and spell infinity, which JSON lacks."""
    if isinstance(content, dict):
        return {key: _for_json(entry) for key, entry in content.items() if entry not in (None, ())}
    if isinstance(content, tuple):
        return [_for_json(entry) for entry in content]
    return "inf" if content == math.inf else content
