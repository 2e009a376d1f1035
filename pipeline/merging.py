"""`tadm merge`: the results of other output folders, added to one.

Keys depend on the physics alone, so a record means the same in every folder. Nothing that the
folder has is replaced, and the others are only read.
"""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

from pipeline.campaign import Campaign
from pipeline.errors import SetupError
from pipeline.planning.steering import manifest_of
from pipeline.results import collect
from pipeline.store.arrays import read_arrays
from pipeline.store.disk import is_there
from pipeline.store.files import AbsentFile, DamagedFile, remove, write_whole
from pipeline.store.folder import PREPARED, Contents, Store
from pipeline.store.lock import holding
from pipeline.store.manifest import Manifest, read_manifest, write_manifest
from pipeline.store.status import Survey
from tadm_core.models.state import State
from tadm_core.networks.algebra import inner

__all__ = ["Merged", "merge"]

_SAME_STATE = 1e-8
"""Two prepared states are one if their overlap is this close to 1."""
_LISTS = ("L", "D", "tau", "states", "operators", "methods", "measure", "reference")


@dataclass(slots=True)
class Merged:
    added: int = 0
    """Records that the folder lacked."""
    extended: int = 0
    """Its own records that gained measurements."""
    notes: list[str] = field(default_factory=list)


def merge(store: Store, others: Sequence[Store]) -> tuple[Merged, Survey]:
    """Copy, widen the folder's campaign to all of theirs if one campaign can, and collect."""
    others = [other for other in dict.fromkeys(others) if other != store]
    if not others:
        raise SetupError(f"nothing to add to {store.root}. Name at least one other folder.")
    stores = [store, *others] if is_there(store.manifest) else others
    manifests, merged = list(map(read_manifest, stores)), Merged()
    _check_prepared_states([store, *others])
    with holding(store):
        for other in others:
            _copy_results(other, store, merged)
        whole = _covering(manifests, store)
        if whole is None:
            merged.notes.append(
                f"The campaigns differ in more than their lists, so the cube is that of "
                f"{stores[0].root}. The other results are stored too: open them with "
                "open_results(DIR, campaign=FILE), or run their campaign with --out DIR."
            )
        write_manifest(store, whole or manifests[0], [])
        return merged, collect(store)[0]


def _subjects(store: Store) -> list[str]:
    paths = (store.root / "records").glob("*/*.json")
    return sorted({path.name.partition(".")[0] for path in paths})


def _check_prepared_states(stores: Sequence[Store]) -> None:
    """A degenerate ground state can come out differently, and the rungs belong to one of them."""
    first: dict[str, tuple[Store, State]] = {}
    for store in stores:
        for path in (store.root / "tensors").glob(f"*/{PREPARED}*.npz"):
            with suppress(DamagedFile):
                state = State.from_arrays(read_arrays(path))
                owner, known = first.setdefault(path.stem, (store, state))
                if owner != store and _overlap(known, state) < 1 - _SAME_STATE:
                    raise SetupError(
                        f"{owner.root} and {store.root} have prepared different states for one "
                        f"initial state ({path.name}), as happens with a degenerate ground state. "
                        "Nothing was merged. Fix the state with `sector` or a small field, or "
                        "compute all its points in one folder."
                    )


def _overlap(first: State, second: State) -> float:
    a, b = first.train, second.train
    return float(abs(inner(a, b)) / abs(inner(a, a) * inner(b, b)) ** 0.5)


def _copy_results(other: Store, store: Store, merged: Merged) -> None:
    for path in (other.root / "objects").glob("*/*.npz"):
        if not is_there(store.object(path.stem)):
            _copy(path, store.object(path.stem), store)
    for subject in _subjects(other):
        theirs, ours = other.read([subject]), store.read([subject])
        merged.notes += [f"{path} is damaged, and was left out." for path in theirs.damaged]
        if theirs.damaged:
            continue
        if not ours.items or ours.damaged:
            for path in ours.damaged:
                store.set_aside(path)
            _copy_subject(subject, theirs, other, store)
            merged.added += 1
        elif _is_same_solve(ours.items[subject], theirs.items[subject]):
            mine = ours.items[subject]
            if new := {key: v for key, v in theirs.items[subject].items() if key not in mine}:
                store.add_items(subject, new)
                merged.extended += 1


def _copy_subject(subject: str, theirs: Contents, other: Store, store: Store) -> None:
    """The record comes last, so that an interrupted merge can simply be repeated."""
    size = other.stored_bytes(subject)
    if size is not None and size == theirs.tensor_bytes.get(subject):
        _copy(other.tensors(subject), store.tensors(subject), store)
    else:
        remove(store.tensors(subject))
    remove(store.supplement(subject))
    for file in (Store.record, Store.supplement):
        if is_there(file(other, subject)):
            _copy(file(other, subject), file(store, subject), store)


def _is_same_solve(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    """What was measured on one M is not added to another, which sweeps can reach elsewhere."""
    for key in ours.keys() & theirs.keys():
        first, second = (items[key].get("history") for items in (ours, theirs))
        if first and second and abs(first[-1] - second[-1]) > 1e-9 * abs(first[-1]):
            return False
    return True


def _copy(source: Path, destination: Path, store: Store) -> None:
    write_whole(destination, store.scratch, partial(_pour, source))


def _pour(source: Path, file: IO[bytes]) -> None:
    with source.open("rb") as content:
        shutil.copyfileobj(content, file)


def _covering(manifests: Sequence[Manifest], store: Store) -> Manifest | None:
    """That of the campaign with all their lists joined, if it has all that they have."""
    contents = [json.loads(manifest.campaign) for manifest in manifests]
    union = contents[0]
    for content in contents[1:]:
        union = _joined(union, content)
    with suppress(ValueError, AbsentFile, DamagedFile, KeyError):
        whole = manifest_of(Campaign.from_json(json.dumps(union), store), store)
        if all(_rungs(manifest) <= _rungs(whole) for manifest in manifests):
            return whole
    return None


def _rungs(manifest: Manifest) -> set[str]:
    cells = (cell for group in manifest.listed if group.kind == "point" for cell in group.cells)
    return {cell[0] for cell in cells if not isinstance(cell, str)}


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    union = second | first
    union |= {
        key: _both(first[key], second[key]) for key in _LISTS if key in first and key in second
    }
    union["average_operators"] = any(each.get("average_operators") for each in (first, second))
    if names := _both(first.get("complex", []), second.get("complex", [])):
        union["complex"] = names
    mine, theirs = (each["model"].get("parameters", {}) for each in (first, second))
    differing = (name for name in mine if theirs.get(name, mine[name]) != mine[name])
    parameters = mine | {name: _both(mine[name], theirs[name]) for name in differing}
    return union | {"model": first["model"] | {"parameters": parameters}}


def _both(first: Any, second: Any) -> list[Any]:
    mine, theirs = (each if isinstance(each, list) else [each] for each in (first, second))
    union = mine + [entry for entry in theirs if entry not in mine]
    return sorted(union) if all(isinstance(entry, int | float) for entry in union) else union
