"""The manifest: which recorded item belongs in which cell of the cube.

The driver writes it from the campaign. With it, the cube and the status need neither the campaign
file nor any physics, and a folder stays readable whatever later releases measure.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Literal

from pipeline.errors import SetupError
from pipeline.store.files import DamagedFile, read_sealed, write_sealed
from pipeline.store.folder import Store
from pipeline.store.target import Target
from pipeline.versions import versions

__all__ = [
    "SWEEP",
    "UNLISTED",
    "Cell",
    "Group",
    "Kind",
    "Manifest",
    "Variable",
    "Where",
    "describe",
    "read_fingerprints",
    "read_manifest",
    "write_manifest",
]

Where = dict[str, Any]
"""A value for each of some axes, such as ``{"L": 13, "state": "up"}``."""

Cell = tuple[str, str] | str
"""The keys of a subject and of one of its items, or else the reason why there is no value."""

SWEEP = "sweep"
"""The one inner dimension that is not among the axes: it is as long as the longest record."""

UNLISTED = "unlisted "
"""Starts the names of the axis and the variables of lower rungs that the campaign does not list.
They serve the estimates, and are neither counted nor left in the cube."""

Kind = Literal["point", "measurement", "reference", "preparation", "check"]


@dataclass(frozen=True, slots=True)
class Variable:
    """One variable of the cube."""

    name: str
    field: str
    """Its name within the recorded item."""
    long_name: str
    definition: str
    inner: tuple[str, ...] = ()
    """The dimensions of one cell's value, such as ``("bond",)``."""
    logarithm: str | None = None


@dataclass(frozen=True, slots=True)
class Group:
    """Variables that are computed together, and so share their cells and one status variable."""

    name: str
    kind: Kind
    status: str
    dims: tuple[str, ...]
    variables: tuple[Variable, ...]
    cells: list[Cell]
    """In row-major order over `dims`."""


@dataclass(frozen=True, slots=True)
class Manifest:
    """All that is needed to lay out a campaign's results."""

    campaign: str
    """The resolved campaign, as JSON."""
    axes: dict[str, list[Any]]
    groups: tuple[Group, ...]
    target: Target
    shortfalls: Sequence[tuple[Where, float]] = ()
    """The cases whose budget has reached no answer, each with the seconds that it needs."""

    @property
    def listed(self) -> list[Group]:
        return [group for group in self.groups if not group.status.startswith(UNLISTED)]

    def subjects(self) -> set[str]:
        shown = {c[0] for group in self.groups for c in group.cells if not isinstance(c, str)}
        return shown | {lower for _, lower in self.target.below}

    def located(self, group: Group) -> Iterator[tuple[Where, Cell]]:
        """Give each cell of `group` with its coordinates."""
        grid = itertools.product(*(self.axes[dim] for dim in group.dims))
        for values, cell in zip(grid, group.cells, strict=True):
            yield dict(zip(group.dims, values, strict=True)), cell


def describe(where: Where) -> str:
    """Spell coordinates the way `--only` takes them."""
    return ",".join(f"{axis}={value}" for axis, value in where.items())


def write_manifest(store: Store, manifest: Manifest, fingerprints: list[Any]) -> None:
    """Announce a campaign, and keep its fingerprints to speed up its next run."""
    cache = {"of": [versions()["tadm"], manifest.campaign], "fingerprints": fingerprints}
    write_sealed(store.root / "fingerprints.json", store.scratch, cache, durable=False)
    groups = [
        {
            "name": group.name,
            "kind": group.kind,
            "status": group.status,
            "dims": group.dims,
            "variables": [asdict(variable) for variable in group.variables],
            "cells": group.cells,
        }
        for group in manifest.groups
    ]
    content: dict[str, Any] = {
        "campaign": manifest.campaign,
        "axes": manifest.axes,
        "groups": groups,
    }
    content |= {"target": asdict(manifest.target), "shortfalls": manifest.shortfalls}
    write_sealed(store.manifest, store.scratch, content)


def read_fingerprints(store: Store, campaign: str) -> list[Any] | None:
    """Give the kept fingerprints, if this release made them for this very campaign."""
    with suppress(DamagedFile, OSError):
        cache = read_sealed(store.root / "fingerprints.json")
        if cache and cache["of"] == [versions()["tadm"], campaign]:
            return list(cache["fingerprints"])
    return None


def read_manifest(store: Store) -> Manifest:
    """Read the manifest of the folder's latest run, or raise `SetupError`."""
    try:
        content = read_sealed(store.manifest)
    except DamagedFile as error:
        raise SetupError(f"{error}. `tadm run` writes it anew; no result is lost.") from None
    groups = tuple(
        Group(
            group["name"],
            group["kind"],
            group["status"],
            tuple(group["dims"]),
            tuple(Variable(**{**v, "inner": tuple(v["inner"])}) for v in group["variables"]),
            [cell if isinstance(cell, str) else tuple(cell) for cell in group["cells"]],
        )
        for group in content["groups"]
    )
    target, shortfalls = Target(**content.get("target", {})), content.get("shortfalls", ())
    return Manifest(content["campaign"], content["axes"], groups, target, shortfalls)
