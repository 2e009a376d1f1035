"""A record holds what one step has found for one operator, as plain numbers.

Each field of a record is a variable of the cube, or a coordinate. The pipeline makes its storage
from these declarations, and builds the records again from a folder or a cube.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Self, TypeVar, cast

__all__ = ["Axis", "Column", "Record", "cached_by_kind", "column", "columns_of", "coordinate"]

_F = TypeVar("_F", bound=Callable[..., Any])


def cached_by_kind(function: _F) -> _F:
    """Cache a function of a kind of record. With a plain `cache`, mypy takes no class as a key."""
    return cast(_F, cache(function))


@dataclass(frozen=True, slots=True)
class Axis:
    """A dimension of the cube, along which the levels of a route lie."""

    name: str
    long_name: str
    definition: str


@dataclass(frozen=True, slots=True)
class Column:
    """One field of a record, as the cube shows it."""

    field: str
    variable: str
    long_name: str
    definition: str
    is_coordinate: bool
    is_required: bool
    may_be_infinite: bool
    may_be_missing: bool
    """Whether None is one of its values. The cube then has NaN."""
    is_of_case: bool


def column(
    long_name: str = "",
    definition: str = "",
    *,
    variable: str = "",
    default: Any = MISSING,
    may_be_infinite: bool = False,
    is_of_case: bool = False,
) -> Any:
    """Declare a field that is a variable of the cube.

    The variable is the record's `prefix` and the field's name, unless `variable` names another.
    A field that stored records may lack needs a `default`. One that `is_of_case` is the same for
    all operators, so the cube gives it no such dimension.
    """
    texts = {"long_name": long_name, "definition": definition, "variable": variable}
    flags = {"may_be_infinite": may_be_infinite, "is_of_case": is_of_case}
    return field(default=default, metadata=texts | flags)


def coordinate() -> Any:
    """Declare a field that is the cube's coordinate of the same name."""
    return field(metadata={"is_coordinate": True})


class Record:
    """The base of all records. A subclass is a frozen dataclass of columns and coordinates."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    row: ClassVar[str] = ""
    """The name under which the record is stored. It is part of stored keys, so it never changes.
    A record without one is read from variables that the pipeline has for other reasons too."""
    file: ClassVar[str] = ""
    """The name of the stored file of one case, if it is shared with other rows."""
    prefix: ClassVar[str] = ""
    """What the names of its variables start with. By default that is the row and an underscore."""
    axis: ClassVar[Axis | None] = None
    """Where the cube keeps each level. Without an axis it shows the highest level alone."""

    @classmethod
    def from_variables(cls, values: Mapping[str, Any]) -> Self | None:
        """Build a record from variables and coordinates by name, or give None if one is lacking."""
        found, casts = {}, _casts(cls)
        for each in columns_of(cls):
            value = values.get(each.variable)
            if value is not None and not (isinstance(value, float) and math.isnan(value)):
                found[each.field] = casts[each.field](value)
            elif each.is_required:
                return None
        return cls(**found)

    @classmethod
    def is_outdated(cls, stored: Mapping[str, Any]) -> bool:
        """Tell whether a stored record lacks a field that is worth computing it again for."""
        return False


@cached_by_kind
def columns_of(record: type[Record]) -> tuple[Column, ...]:
    """Give the declaration of each field of a kind of record."""
    prefix = record.prefix or (record.row and f"{record.row}_")
    return tuple(
        Column(
            each.name,
            each.name if is_coordinate else each.metadata["variable"] or prefix + each.name,
            each.metadata.get("long_name", ""),
            each.metadata.get("definition", ""),
            is_coordinate,
            each.default is MISSING,
            each.metadata.get("may_be_infinite", False),
            each.default is None,
            each.metadata.get("is_of_case", False),
        )
        for each in fields(record)
        for is_coordinate in ["is_coordinate" in each.metadata]
    )


@cached_by_kind
def _casts(record: type[Record]) -> dict[str, Any]:
    """Give the type of each field, since the cube and the folder hold every number as a float."""
    kinds = {each.name: getattr(each.type, "__args__", [each.type])[0] for each in fields(record)}
    return {name: kind if isinstance(kind, type) else float for name, kind in kinds.items()}
