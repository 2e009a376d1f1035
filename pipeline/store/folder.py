"""The layout of the output folder, and the records in it.

A *subject* is one rung, one prepared state or one reference solver, and is known by its key. Its
record maps the keys of *items* (the solve's own figures, one expectation value, ...) to values.
The record is never changed: items that are measured later go to a second file beside it.
"""

import json
import os
import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.errors import SetupError
from pipeline.store.disk import is_there, look_again, patiently
from pipeline.store.files import DamagedFile, read_bytes, read_sealed, write_sealed, write_whole

__all__ = ["FORMAT", "PREPARED", "Contents", "Store", "Values", "default_folder"]

FORMAT = 1
"""Rises when an older release could no longer read the store."""

PREPARED = "state-"
"""Starts the key of a prepared state. All other keys are hexadecimal."""

Values = dict[str, Any]
"""One item: numbers or nested lists of numbers by name, and perhaps a list of "warnings"."""


def default_folder(campaign_file: Path) -> Path:
    """An output folder in the place of a campaign file is its own."""
    return campaign_file if campaign_file.is_dir() else Path("runs") / campaign_file.stem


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
        if is_there(store.root) and not store.root.is_dir():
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
        if not is_there(store.root):
            raise SetupError(f"{folder} does not exist. Name the output folder of `tadm run`.")
        if not is_there(store.manifest):
            raise SetupError(f"{folder} holds no run. Name the output folder of `tadm run`.")
        return store

    def create(self) -> None:
        """Make the folder a store, unless it is one."""
        if self._format() is None and is_there(self.cube) and not self._cube_is_ours():
            raise SetupError(f"{self.cube} was not written by tadm. Choose another folder.")
        patiently(lambda: self.scratch.mkdir(parents=True, exist_ok=True), self.scratch)
        if self._format() is None:
            data = json.dumps({"format": FORMAT}).encode() + b"\n"
            write_whole(self.root / "store.json", self.scratch, lambda file: file.write(data))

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

    def object(self, name: str) -> Path:
        """Holds an operator or a state that came from Python or from a saved file."""
        return self.root / f"objects/{name[:2]}/{name}.npz"

    def checkpoint(self, subject: str) -> Path:
        return self.root / "checkpoints" / f"{subject}.npz"

    def checkpointed(self) -> set[str]:
        folder = self.root / "checkpoints"
        return patiently(lambda: {path.stem for path in folder.glob("*.npz")}, folder)

    def set_aside(self, path: Path) -> Path:
        """Move a damaged file to where it does no harm and can still be looked at."""
        aside = self.root / "damaged" / f"{path.name}.{secrets.token_hex(2)}"

        def move() -> None:
            aside.parent.mkdir(exist_ok=True)
            path.replace(aside)

        with suppress(FileNotFoundError):
            patiently(move, path)
        return aside

    def read_record(self, path: Path, subject: str) -> dict[str, Any] | None:
        """Give one of a subject's two JSON files, or None; raise `DamagedFile`."""
        content: dict[str, Any] | None = read_sealed(path)
        if content is not None and content.get("key") != subject:
            raise DamagedFile(path)
        return content

    def stored_bytes(self, subject: str) -> int | None:
        """Give the size of a subject's tensors on disk, or None if they are not there."""
        path = self.tensors(subject)

        def measure() -> int:
            with path.open("rb") as file:  # opening makes NFS ask for the size again
                return os.fstat(file.fileno()).st_size

        try:
            return patiently(measure, path)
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

    def read_afresh(self, subject: str) -> Contents:
        """Read a subject that another node may just have written."""
        look_again(self.record(subject), self.root)
        return self.read([subject])

    def write_record(
        self, subject: str, items: Mapping[str, Values], *, not_before: float = 0.0, **about: Any
    ) -> None:
        """Write a subject's record, with the size of its tensors as they are now."""
        written = max(time.time(), not_before)
        about |= {"written": written, "tensor_bytes": self.stored_bytes(subject)}
        if is_there(self.supplement(subject)):  # it outlived a damaged record, and overrides
            self.add_items(subject, {}, tensor_bytes=about["tensor_bytes"])
        content = {"format": FORMAT, "key": subject, **about, "items": items}
        write_sealed(self.record(subject), self.scratch, content)

    def add_items(self, subject: str, items: Mapping[str, Values], **about: Any) -> None:
        """Add to what is known of a subject. The driver gives a subject one writer at a time."""
        path = self.supplement(subject)
        content: dict[str, Any] = {"format": FORMAT, "key": subject, "items": {}}
        try:
            content = self.read_record(path, subject) or content
        except DamagedFile:
            self.set_aside(path)
        content["items"].update(items)
        write_sealed(path, self.scratch, content | about)

    def clear_scratch(self) -> None:
        """Remove the half-written files that killed processes left."""
        with suppress(OSError):
            for path in self.scratch.iterdir():
                with suppress(OSError):  # NFS keeps what another node still has open
                    path.unlink()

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
            return int(json.loads(read_bytes(self.root / "store.json") or b"")["format"])
        except (ValueError, KeyError, TypeError):
            return None

    def cube_attributes(self) -> dict[str, Any]:
        """Give those of the cube on disk, or none, without loading zarr."""
        try:
            return dict(json.loads(read_bytes(self.cube / ".zattrs") or b""))
        except (OSError, ValueError, TypeError):
            return {}

    def _cube_is_ours(self) -> bool:
        return "store_format" in self.cube_attributes()
