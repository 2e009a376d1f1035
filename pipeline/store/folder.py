"""The layout of the output folder, and the records in it.

A *subject* is one rung, one prepared state or one reference solver, and is known by its key. Its
record maps the keys of *items* (the solve's own figures, one expectation value, ...) to values.
The record is never changed: items that are measured later go to a second file beside it.
"""

import json
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.errors import SetupError
from pipeline.store.files import DamagedFile, read_sealed, replacing, write_sealed

__all__ = ["FORMAT", "PREPARED", "Contents", "Store", "Values", "default_folder"]

FORMAT = 1
"""Rises when an older release could no longer read the store."""

PREPARED = "state-"
"""Starts the key of a prepared state. All other keys are hexadecimal."""

Values = dict[str, Any]
"""One item: numbers or nested lists of numbers by name, and perhaps a list of "warnings"."""


def default_folder(campaign_file: Path) -> Path:
    return Path("runs") / campaign_file.stem


@dataclass(frozen=True, slots=True)
class Contents:
    """What the records of some subjects hold."""

    items: dict[str, dict[str, Values]] = field(default_factory=dict)
    tensor_bytes: dict[str, int] = field(default_factory=dict)
    """The size with which each subject's tensors were written."""
    written: dict[str, float] = field(default_factory=dict)
    """When each record was, in seconds since the epoch."""
    damaged: list[Path] = field(default_factory=list)

    def get(self, subject: str, item: str) -> Values | None:
        return self.items.get(subject, {}).get(item)


@dataclass(frozen=True, slots=True)
class Store:
    """An output folder, by its absolute path."""

    root: Path

    @classmethod
    def at(cls, folder: str | os.PathLike[str]) -> "Store":
        """Point at a folder that may not exist yet. A store of a newer format is refused."""
        store = cls(Path(folder).expanduser().resolve())
        if not str(store.root).isprintable():
            raise SetupError(f"{str(folder)!r} holds a control character. Choose another name.")
        if store.root.exists() and not store.root.is_dir():
            raise SetupError(f"{folder} is a file. Name the output folder of a run.")
        found = store._format()
        if found is not None and found > FORMAT:
            raise SetupError(
                f"{folder} was written by a newer tadm (store format {found}; this release reads "
                f"up to {FORMAT}). It was left untouched. Upgrade tadm, or choose another folder."
            )
        return store

    @classmethod
    def of_run(cls, folder: str | os.PathLike[str]) -> "Store":
        """Point at a folder that a run has written to."""
        store = cls.at(folder)
        if not store.manifest.exists():
            raise SetupError(f"{folder} holds no run. Name the output folder of `tadm run`.")
        return store

    def create(self) -> None:
        """Make the folder a store, unless it is one."""
        if self._format() is None and self.cube.exists() and not self._cube_is_ours():
            raise SetupError(f"{self.cube} was not written by tadm. Choose another folder.")
        self.scratch.mkdir(parents=True, exist_ok=True)
        if self._format() is None:
            with replacing(self.root / "store.json", self.scratch) as file:
                file.write(json.dumps({"format": FORMAT}).encode() + b"\n")

    @property
    def cube(self) -> Path:
        return self.root / "results.zarr"

    @property
    def manifest(self) -> Path:
        return self.root / "manifest.json"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def scratch(self) -> Path:
        """Holds files that are still being written."""
        return self.root / ".partial"

    def record(self, subject: str) -> Path:
        return self.root / f"records/{subject[:2]}/{subject}.json"

    def supplement(self, subject: str) -> Path:
        return self.root / f"records/{subject[:2]}/{subject}.more.json"

    def tensors(self, subject: str) -> Path:
        return self.root / f"tensors/{subject[:2]}/{subject}.npz"

    def checkpoint(self, subject: str) -> Path:
        return self.root / "checkpoints" / f"{subject}.npz"

    def checkpointed(self) -> set[str]:
        return {path.stem for path in (self.root / "checkpoints").glob("*.npz")}

    def read_record(self, path: Path, subject: str) -> dict[str, Any] | None:
        """Give one of a subject's two JSON files, or None; raise `DamagedFile`."""
        content: dict[str, Any] | None = read_sealed(path)
        if content is not None and content.get("key") != subject:
            raise DamagedFile(path)
        return content

    def stored_bytes(self, subject: str) -> int | None:
        """Give the size of a subject's tensors on disk, or None if they are not there."""
        try:
            return self.tensors(subject).stat().st_size
        except FileNotFoundError:
            return None

    def read(self, subjects: Iterable[str]) -> Contents:
        """Read all that is recorded of `subjects`. A damaged file counts as absent."""
        contents = Contents()
        for subject in subjects:
            for path in (self.record(subject), self.supplement(subject)):
                try:
                    content = self.read_record(path, subject)
                except DamagedFile:
                    contents.damaged.append(path)
                    continue
                if content is not None:
                    contents.items.setdefault(subject, {}).update(content["items"])
                    if "written" in content:
                        contents.written[subject] = content["written"]
                    if "tensor_bytes" in content:
                        contents.tensor_bytes[subject] = content["tensor_bytes"]
        return contents

    def write_record(self, subject: str, items: Mapping[str, Values], **about: Any) -> None:
        """Write a subject's record, with the size of its tensors as they are now."""
        about |= {"written": time.time(), "tensor_bytes": self.stored_bytes(subject)}
        if self.supplement(subject).exists():  # it outlived a damaged record, and has the last word
            self.add_items(subject, {}, tensor_bytes=about["tensor_bytes"])
        content = {"format": FORMAT, "key": subject, **about, "items": items}
        write_sealed(self.record(subject), self.scratch, content)

    def add_items(self, subject: str, items: Mapping[str, Values], **about: Any) -> None:
        """Add to what is known of a subject. The driver gives a subject one writer at a time."""
        path = self.supplement(subject)
        content: dict[str, Any] = {"format": FORMAT, "key": subject, "items": {}}
        with suppress(DamagedFile):
            content = self.read_record(path, subject) or content
        content["items"].update(items)
        write_sealed(path, self.scratch, content | about)

    def clear_scratch(self) -> None:
        """Remove the half-written files that killed processes left."""
        for path in self.scratch.iterdir():
            path.unlink(missing_ok=True)

    def drop_tensors(self) -> tuple[int, int]:
        """Delete the tensors of all averages, and give their number and their size in bytes.

        Prepared states stay: a degenerate ground state might not come out the same again.
        """
        count = size = 0
        for path in (self.root / "tensors").glob("[0-9a-f][0-9a-f]/*.npz"):
            count, size = count + 1, size + path.stat().st_size
            path.unlink()
        return count, size

    def _format(self) -> int | None:
        try:
            return int(json.loads((self.root / "store.json").read_bytes())["format"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None

    def cube_attributes(self) -> dict[str, Any]:
        """Give those of the cube on disk, or none, without loading zarr."""
        try:
            return dict(json.loads((self.cube / ".zattrs").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _cube_is_ours(self) -> bool:
        return "store_format" in self.cube_attributes()
