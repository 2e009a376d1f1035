"""What every mapping of the campaign file has in common: how its keys are read and refused."""

import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, PlainValidator, WithJsonSchema, model_validator

from pipeline.campaign.errors import Refusal, did_you_mean, quoted
from pipeline.campaign.reading.expressions import comma_in_number
from pipeline.campaign.reading.values import label, match

__all__ = ["NUMBER", "Section", "known_keys", "mapping", "one_or_many", "read_by"]

NUMBER: dict[str, Any] = {"type": ["number", "string"]}
"""The JSON Schema of a number or an expression."""


class Section(BaseModel):
    """An immutable mapping with fixed keys. A key without a value counts as left out."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, raw: Any) -> Any:
        return cls.prepare(raw)

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Bring what the user typed to the keys of this section."""
        given = known_keys(raw, cls.model_fields)
        return {key: entry for key, entry in given.items() if entry is not None}


def read_by(reader: Any, json_schema: dict[str, Any]) -> tuple[PlainValidator, WithJsonSchema]:
    """Give the annotations of a field that `reader` reads, and editors know by `json_schema`."""
    return PlainValidator(lambda raw: reader(raw)), WithJsonSchema(json_schema)


def one_or_many(entry: dict[str, Any]) -> dict[str, Any]:
    """Give the JSON Schema of an entry or a list of them."""
    return {"anyOf": [entry, {"type": "array", "items": entry}]}


def mapping(raw: Any, example: str) -> dict[str, Any]:
    """Read a mapping with keys of any name, and catch the slips that YAML turns into keys."""
    if not isinstance(raw, dict):
        raise Refusal(f"{quoted(raw)} is not a mapping. Write 'key: value' pairs, as in {example}.")
    entries: dict[str, Any] = {}
    previous: Any = None
    for typed, entry in raw.items():
        key = label(typed)
        if entry is None and key[0].isdigit() and isinstance(previous, str):
            raise Refusal(comma_in_number(f"{previous},{key}"), key)
        if entry is None and re.search(r"[:=]", key):
            raise Refusal(f"{quoted(key)} has no value. Write 'key: value', with a space.", key)
        if key in entries:
            raise Refusal(f"{quoted(key)} is given twice. Remove the duplicate key.", typed)
        entries[key] = previous = entry
    return entries


def known_keys(raw: Any, keys: Iterable[str], *, keep_others: bool = False) -> dict[str, Any]:
    """Read a mapping whose keys are among `keys`, whatever their letter case."""
    known = list(keys)
    entries: dict[str, Any] = {}
    for typed, entry in mapping(raw, f"{{{known[0]}: ...}}").items():
        key = match(typed, known)
        if key is None and not keep_others:
            raise Refusal(f"unknown key {quoted(typed)}. {did_you_mean(typed, known)}", typed)
        if key in entries:
            raise Refusal(f"{quoted(key)} is given twice. Remove the duplicate key.", typed)
        entries[key or typed] = entry
    return entries
