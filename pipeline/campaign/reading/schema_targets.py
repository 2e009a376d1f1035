"""The schema of states and operators."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from pipeline.campaign.errors import Refusal, quoted
from pipeline.campaign.limits import MAX_BOND_DIMENSION
from pipeline.campaign.reading.expressions import plain_signs
from pipeline.campaign.reading.schema_model import OtherHamiltonianSpec
from pipeline.campaign.reading.schema_terms import Terms
from pipeline.campaign.reading.section import NUMBER, Section, known_keys, one_or_many, read_by
from pipeline.campaign.reading.values import (
    Value,
    at,
    choice,
    each,
    integer,
    label,
    listed,
    match,
    text,
    value,
)
from tadm_core.models.named_operators import OPERATOR_NAMES
from tadm_core.models.named_states import STATE_NAMES

__all__ = ["FactorSpec", "OperatorSpec", "StateSpec"]

_DIRECTIONS = {sign + axis: (sign or "+") + axis for axis in "xyz" for sign in ("+", "-", "")} | {
    "up": "+z",
    "down": "-z",
    "↑": "+z",
    "↓": "-z",
}
_SOURCES = ("product", "ground_state", "gibbs", "file")

_Name = Annotated[str, *read_by(label, {"type": "string"})]
_Pattern = tuple[str | tuple[Value, ...], ...]


def _site_state(raw: Any) -> str | tuple[Value, ...]:
    if isinstance(raw, list | tuple):
        if len(raw) != 3:
            cause = f"this Bloch vector has {len(raw)} numbers."
            raise Refusal(f"{cause} Give three, [x, y, z], with decimal points and not commas.")
        return each(value, raw)
    word = plain_signs(text(raw, "a direction, such as +x")).lower().replace(" ", "")
    if word not in _DIRECTIONS:
        mend = "Use +x, -x, +y, -y, +z, -z, or a Bloch vector in brackets of its own: [[x, y, z]]."
        raise Refusal(f"{quoted(raw)} is not a direction. {mend}")
    return _DIRECTIONS[word]


def _pattern(raw: Any) -> _Pattern:
    entries = re.split(r"[\s,]+", text(raw)) if isinstance(raw, str) else listed(raw)
    if not entries:
        raise Refusal("the pattern is empty. Give directions, such as [+z, -z].")
    numbers = (re.fullmatch(r"[-+−]?[0-9.][-+0-9.eE]*", str(entry)) for entry in entries)
    is_one_vector = len(entries) == 3 and all(numbers)
    return each(_site_state, [entries] if is_one_vector else entries)


def _max_bond(raw: Any) -> int:
    bond = integer(raw)
    if not 2 <= bond <= MAX_BOND_DIMENSION:
        raise Refusal(f"max_bond is {quoted(bond)}. Use 2 to {MAX_BOND_DIMENSION:,}.")
    return bond


def _named(raw: Any, kind: str, names: tuple[str, ...], keys: Any) -> dict[str, Any]:
    """Read a mapping, or a built-in name, which is the same as a mapping with a name alone."""
    given = known_keys(raw, keys) if isinstance(raw, dict) else {"name": raw}
    if list(given) == ["name"]:
        with at("name"):
            return {"name": choice(kind, names, given["name"])}
    return given


class FactorSpec(Section):
    """One operator to apply to a state: a term, or a sum of them as ``{terms: [...]}``."""

    terms: Terms

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Let a single term stand for a sum of one."""
        is_sum = isinstance(raw, dict) and any(match(str(key), ["terms"]) for key in raw)
        return known_keys(raw, cls.model_fields) if is_sum else {"terms": [raw]}


class StateSpec(Section):
    """An initial state: a built-in one by its name alone, or a name with one source."""

    name: _Name
    product: Annotated[_Pattern | None, *read_by(_pattern, one_or_many(one_or_many(NUMBER)))] = None
    """Directions or Bloch vectors, repeated along the chain."""
    ground_state: OtherHamiltonianSpec | None = None
    gibbs: OtherHamiltonianSpec | None = None
    beta: Annotated[Value | None, *read_by(value, NUMBER)] = None
    """The inverse temperature of `gibbs`."""
    max_bond: Annotated[int | None, *read_by(_max_bond, {"type": "integer"})] = None
    """The largest bond dimension of a ground state or a Gibbs state."""
    file: Annotated[str | None, *read_by(text, {"type": "string"})] = None
    """An npz file, relative to the campaign file; {L} stands for the length."""
    apply: Annotated[tuple[FactorSpec, ...], BeforeValidator(listed)] = ()
    """Operators that act on the state, one after the other."""

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Check that the keys go together."""
        given = _named(raw, "state", STATE_NAMES, cls.model_fields)
        sources = [key for key in given if key in _SOURCES]
        if len(given) > 1 and len(sources) != 1:
            found = f"has both {sources[0]!r} and {sources[1]!r}" if sources else "has no source"
            raise Refusal(f"this state {found}. Give one of {', '.join(_SOURCES)}.", *sources[1:2])
        if "gibbs" in given and "beta" not in given:
            raise Refusal("a Gibbs state needs 'beta'. Write it beside 'gibbs', as in beta: 0.5.")
        if "beta" in given and "gibbs" not in given:
            raise Refusal("'beta' belongs to a Gibbs state. Remove it, or use 'gibbs'.", "beta")
        if "max_bond" in given and sources[0] not in ("ground_state", "gibbs"):
            raise Refusal("'max_bond' is for 'ground_state' and 'gibbs'. Remove it.", "max_bond")
        for key in ("ground_state", "gibbs"):
            if key in given and str(given[key]).lower() in ("none", "true"):
                given[key] = {}
        return given


class OperatorSpec(Section):
    """An observable: a built-in one by its name alone, or a name with terms."""

    name: _Name
    terms: Terms = ()

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Let a name stand for a built-in operator."""
        return _named(raw, "operator", OPERATOR_NAMES, cls.model_fields)
