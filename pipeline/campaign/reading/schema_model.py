"""The schema of a Hamiltonian: the campaign's model, and the other one that a state comes from."""

import math
from functools import partial
from typing import Annotated, Any

from pydantic import ConfigDict, model_validator

from pipeline.campaign.errors import Refusal, quoted, unknown
from pipeline.campaign.limits import MAX_SPIN
from pipeline.campaign.reading.expressions import BUILT_IN_NAMES
from pipeline.campaign.reading.schema_terms import Terms
from pipeline.campaign.reading.section import (
    NUMBER,
    Section,
    known_keys,
    mapping,
    one_or_many,
    read_by,
)
from pipeline.campaign.reading.values import Value, at, choice, each, match, number, text, value
from tadm_core.models.named_models import MODELS, check_parameter
from tadm_core.models.spins import dimension_of

__all__ = ["HamiltonianSpec", "ModelSpec", "OtherHamiltonianSpec", "clashes_with_cube"]

_BOUNDARIES = ("open", "periodic")
_CUBE_NAMES = (
    *("L", "D", "state", "operator", "method", "tau", "bond", "component", "site", "sweep"),
    *("status", "q", "q_tau", "norm_ratio", "converged", "sweeps", "seconds", "history"),
    *("expectation", "variance", "osee", "profile", "fidelity", "estimate"),
)
_CUBE_PREFIXES = (
    *("operator_", "expectation_", "variance_", "osee_", "profile_", "fidelity_", "estimate_"),
    *("doubled_", "ket_bra_", "ground_", "gibbs_", "norm_ratio_"),
    *("exact_", "lanczos_", "krylov_", "sampling_", "evolution_", "thermal_"),
)

_Parameters = dict[str, Value | tuple[float, ...]]


def clashes_with_cube(name: str) -> bool:
    """Tell whether a dimension called `name` could meet one of the cube's own names."""
    return name in _CUBE_NAMES or name.startswith(_CUBE_PREFIXES)


def _spin(raw: Any) -> float:
    word = text(raw, "a spin, such as 1/2")
    spin = 0.5 if word == "½" else number(word)
    dimension_of(spin)
    if spin > MAX_SPIN:
        raise Refusal(f"the spin is {spin:g}. Use 1/2, 1, 3/2 … up to the limit of {MAX_SPIN}.")
    return spin


def _parameters(raw: Any) -> _Parameters:
    parameters: _Parameters = {}
    for name, entry in mapping(raw, "{J: 1, h: [0.5, 1]}").items():
        with at(name):
            _check_name(name, scanned=isinstance(entry, list | tuple))
            if not isinstance(entry, list | tuple):
                parameters[name] = value(entry, infinite=True)
            elif entry:
                parameters[name] = tuple(sorted(set(each(partial(number, infinite=True), entry))))
            else:
                raise Refusal("the list is empty. Give at least one value.")
    return parameters


def _check_name(name: str, *, scanned: bool) -> None:
    if not name.isidentifier():
        raise Refusal(f"{quoted(name)} cannot be a parameter. Use letters, digits and _.")
    if name.lower() in BUILT_IN_NAMES or name in ("L", "site"):
        raise Refusal(f"{name!r} has a meaning of its own in expressions. Rename the parameter.")
    if scanned and clashes_with_cube(name):
        cause = f"a list makes {name!r} a dimension, but the cube needs that name for itself."
        raise Refusal(f"{cause} Rename the parameter.")


class HamiltonianSpec(Section):
    """A named model, a sum of terms, or the sum of both."""

    # Parameters may stand beside `name`; `prepare` moves them, so only editors need telling.
    model_config = ConfigDict(json_schema_extra={"additionalProperties": one_or_many(NUMBER)})

    name: Annotated[
        str | None, *read_by(partial(choice, "model", MODELS), {"enum": list(MODELS)})
    ] = None
    parameters: Annotated[
        _Parameters,
        *read_by(_parameters, {"type": "object", "additionalProperties": one_or_many(NUMBER)}),
    ] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Numbers for the expressions to use. A list becomes a dimension of the cube."""
    terms: Terms = ()

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Gather all parameters under `parameters`, with the defaults of a named model."""
        raw = {"name": raw} if isinstance(raw, str) else raw
        given = known_keys(raw, cls.model_fields, keep_others=True)
        fields = {key: given.pop(key) for key in cls.model_fields if key in given}
        if fields.get("parameters") is None:
            fields["parameters"] = {}
        defaults: dict[str, float] = {}
        if "name" in fields:
            with at("name"):
                defaults = dict(MODELS[choice("model", MODELS, fields["name"])].defaults)
        for key in given:
            if not (match(key, defaults) or cls._takes_any_parameter(fields)):
                raise Refusal(unknown("key", key, [*defaults, *cls.model_fields]), key)
        with at("parameters"):
            below = mapping(fields["parameters"], "{J: 1, h: [0.5, 1]}")
        parameters: dict[str, Any] = {}
        for typed, entry in [*given.items(), *below.items()]:
            # Under `parameters`, w and W can be two things.
            key = (match(typed, defaults) if typed in given else None) or typed
            if key in parameters:
                raise Refusal(f"{key!r} is given twice. Remove one.", "parameters", typed)
            parameters[key] = entry
        unset = {key: default for key, default in defaults.items() if key not in parameters}
        return fields | {"parameters": parameters | unset}

    @classmethod
    def _takes_any_parameter(cls, fields: dict[str, Any]) -> bool:
        return False

    @model_validator(mode="after")
    def _check_numbers(self) -> "HamiltonianSpec":
        own = MODELS[self.name].defaults if self.name else {}
        for name, given in self.parameters.items():
            for entry in given if isinstance(given, tuple) else [given]:
                if name in own and not isinstance(entry, str):
                    with at("parameters", name):
                        check_parameter(name, entry)
                elif entry == math.inf and not self.changes_only:
                    raise Refusal(f"{name} is inf. Use a finite number.", "parameters", name)
        return self

    @property
    def changes_only(self) -> bool:
        """Whether there are only parameters here, and no Hamiltonian for them to enter."""
        return self.name is None and not self.terms


_Boundary = read_by(partial(choice, "boundary", _BOUNDARIES), {"enum": list(_BOUNDARIES)})


class ModelSpec(HamiltonianSpec):
    """The Hamiltonian whose dynamics is averaged."""

    spin: Annotated[float, *read_by(_spin, NUMBER)] = 0.5
    boundary: Annotated[str, *_Boundary] = "open"

    @property
    def axes(self) -> dict[str, tuple[float, ...]]:
        """The parameters that were given as lists."""
        return {
            name: tuple(map(int, values)) if name == "seed" and self.name else values
            for name, values in self.parameters.items()
            if isinstance(values, tuple)
        }

    @model_validator(mode="after")
    def _check_complete(self) -> "ModelSpec":
        if self.changes_only:
            raise Refusal(f"the model is empty. Give a 'name' ({', '.join(MODELS)}) or 'terms'.")
        return self


class OtherHamiltonianSpec(HamiltonianSpec):
    """Changes to the model's parameters; or, with `name` or `terms`, a Hamiltonian of its own."""

    boundary: Annotated[str | None, *_Boundary] = None
    """Left out: that of the model."""

    @classmethod
    def _takes_any_parameter(cls, fields: dict[str, Any]) -> bool:
        return "name" not in fields and "terms" not in fields

    @model_validator(mode="after")
    def _check_single_values(self) -> "OtherHamiltonianSpec":
        for name, given in self.parameters.items():
            if isinstance(given, tuple):
                mend = f"List the values in the model, as parameters: {{{name}_0: [...]}}, and"
                cause = f"a state takes one value of {name}. {mend} write {name}: {name}_0 here."
                raise Refusal(cause, "parameters", name)
        return self
