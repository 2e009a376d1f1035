"""From a campaign file, or a mapping of the same form, to a checked `Campaign`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from pipeline.campaign.campaign import Campaign
from pipeline.campaign.errors import CampaignError, Place, Refusal, did_you_mean
from pipeline.campaign.limits import MAX_NESTING, MAX_VALUES
from pipeline.campaign.physics.checks import check_physics, check_size
from pipeline.campaign.physics.state_file import StateFile, inspect_state_file
from pipeline.campaign.reading.expressions import parse
from pipeline.campaign.reading.schema import CampaignSpec
from pipeline.campaign.reading.schema_model import ModelSpec
from pipeline.campaign.reading.values import at
from pipeline.campaign.reading.yaml_file import Document, read_yaml
from tadm_core.models.named_models import MODELS

__all__ = ["load_campaign"]

_EXAMPLES = {
    "model": "{name: ising}",
    "L": "[13, 25]",
    "name": "mine",
    "ops": "Z Z",
}
"""A value for each key that has no default."""


def load_campaign(source: str | os.PathLike[str] | Mapping[str, Any] | Campaign) -> Campaign:
    """Read a campaign and check all of it, or raise `CampaignError`.

    State files are looked for beside the campaign file; for a mapping, in the current folder.
    """
    if isinstance(source, Campaign):
        return source
    if isinstance(source, Mapping):
        try:
            return _checked(_validated(_Copier().copy(source)), Path.cwd())
        except Refusal as refusal:
            where = "".join(f"[{step!r}]" for step in refusal.place)
            raise CampaignError(str(refusal), f"campaign{where}") from None
    path = Path(source)
    document = read_yaml(path)
    try:
        spec = _validated(document.data(as_text=True))
        _check_commas(spec, document)
        return _checked(spec, path.parent)
    except Refusal as refusal:
        raise document.error(refusal.place, str(refusal)) from None


def _validated(data: Any) -> CampaignSpec:
    if data is None:
        raise Refusal("the file is empty. 'tadm init' writes one to start from.")
    try:
        return CampaignSpec.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
    place: Place = first["loc"]
    cause = first.get("ctx", {}).get("error", first["msg"])
    if first["type"] == "missing":
        key = str(place[-1])
        cause = f"the key {key!r} is missing or empty. Give it, as in '{key}: {_EXAMPLES[key]}'."
    place += getattr(cause, "place", ())
    if str(cause).startswith("unknown key"):
        cause = _belongs_elsewhere(str(place[-1]), at_top=len(place) == 1) or cause
    raise Refusal(str(cause), *place)


def _belongs_elsewhere(key: str, *, at_top: bool) -> str | None:
    """Recognise a good key that is indented wrongly."""
    if not at_top and key in CampaignSpec.model_fields:
        return f"the key {key!r} belongs at the top level. Remove its indentation."
    parameters = [name for model in MODELS.values() for name in model.defaults]
    if at_top and key in (*ModelSpec.model_fields, *parameters):
        return f"the key {key!r} belongs to the model. Put it under 'model'."
    return None


def _checked(spec: CampaignSpec, folder: Path) -> Campaign:
    check_size(spec)
    check_physics(spec)
    _check_parameters_are_used(spec)
    files: dict[str, dict[int, StateFile]] = {}
    for position, state in enumerate(spec.states):
        if state.file is not None:
            with at("states", position, "file"):
                files[state.name] = {
                    L: inspect_state_file(state.file, folder, L, spec.model.spin) for L in spec.L
                }
    return Campaign(spec, files)


def _walk(content: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Visit every value of a dumped spec."""
    yield place, content
    if isinstance(content, dict | tuple):
        for step, entry in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _walk(entry, (*place, step))


def _check_commas(spec: CampaignSpec, document: Document) -> None:
    """In a list of real numbers, YAML reads a decimal comma as two numbers."""
    for place, entry in _walk(spec.model_dump(exclude={"L", "D"})):
        of_reals = isinstance(entry, tuple) and place[-1] not in ("sites", "seed")
        if of_reals and (pair := document.decimal_comma(place)):
            cause = f"{pair!r} could be one number with a decimal comma, or two numbers."
            mend = f"Write {pair.replace(',', '.')} or {pair.replace(',', ', ')}."
            raise Refusal(f"{cause} {mend}", *place)


def _check_parameters_are_used(spec: CampaignSpec) -> None:
    """Beside a named model, a parameter that nothing uses is a misspelling of one of its own."""
    used: set[str] = set()
    for place, entry in _walk(spec.model_dump(include={"model", "states", "operators"})):
        numeric = {"parameters", "coeff", "beta"} & set(place) or place[-3:-2] == ("product",)
        if isinstance(entry, str) and numeric:
            used |= parse(entry).names
    hamiltonians: dict[Place, Any] = {("model",): spec.model}
    for position, state in enumerate(spec.states):
        hamiltonians["states", position, "ground_state"] = state.ground_state
        hamiltonians["states", position, "gibbs"] = state.gibbs
    for place, hamiltonian in hamiltonians.items():
        if hamiltonian is None or hamiltonian.name is None:
            continue
        own = MODELS[hamiltonian.name].defaults
        for name in hamiltonian.parameters:
            if name not in own and name.casefold() not in map(str.casefold, used):
                cause = f"{hamiltonian.name} has no parameter {name!r}, and no expression uses it."
                raise Refusal(f"{cause} {did_you_mean(name, own)}", *place, "parameters", name)


class _Copier:
    """Turns what Python users pass (arrays, ranges, tuples) into lists, within the limits."""

    def __init__(self) -> None:
        self._values = 0

    def copy(self, content: Any, depth: int = 0) -> Any:
        self._values += 1
        if depth > MAX_NESTING:
            raise Refusal(f"values are nested more than {MAX_NESTING} deep. Check the brackets.")
        if self._values > MAX_VALUES:
            raise Refusal(f"the campaign holds more than {MAX_VALUES:,} values. Split it.")
        if isinstance(content, Mapping):
            return {key: self.copy(entry, depth + 1) for key, entry in content.items()}
        if isinstance(content, np.generic | np.ndarray) and content.ndim == 0:
            return content.item()
        if isinstance(content, Iterable) and not isinstance(content, str | bytes):
            return [self.copy(entry, depth + 1) for entry in content]
        return content
