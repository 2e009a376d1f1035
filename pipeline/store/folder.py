"""The layout of the output folder."""

import json
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import SetupError
from pipeline.store.disk import is_there, patiently
from pipeline.store.files import read_bytes, write_whole

__all__ = ["FORMAT", "PREPARED", "Store", "default_folder"]

FORMAT = 2
"""Rises when an older release could no longer read the store."""

PREPARED = "state-"
"""Starts the key of a prepared state. All other keys are hexadecimal."""


def default_folder(campaign_file: Path) -> Path:
    """An output folder in the place of a campaign file is its own."""
    return campaign_file if campaign_file.is_dir() else Path("runs") / campaign_file.stem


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
            self.declare_format()

    def declare_format(self) -> None:
        """Mark the folder with the present format, which earlier releases then refuse to touch."""
        if self._format() != FORMAT:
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

    def tensors(self, subject: str) -> Path:
        """Holds tensors that are too large for a pack."""
        return self.root / f"tensors/{subject[:2]}/{subject}.npz"

    def object(self, name: str) -> Path:
        """Holds an operator or a state that came from Python or from a saved file."""
        return self.root / f"objects/{name[:2]}/{name}.npz"

    def checkpoint(self, subject: str) -> Path:
        return self.root / "checkpoints" / f"{subject}.npz"

    def checkpointed(self) -> set[str]:
        folder = self.root / "checkpoints"
        return patiently(lambda: {path.stem for path in folder.glob("*.npz")}, folder)

    def set_aside(self, path: Path, fault: str = "is damaged") -> str:
        """Move a damaged file to where it does no harm and can still be looked at, and say so."""
        aside = self.root / "damaged" / f"{path.name}.{secrets.token_hex(2)}"

        def move() -> None:
            aside.parent.mkdir(exist_ok=True)
            path.replace(aside)

        with suppress(FileNotFoundError):
            patiently(move, path)
        return f"{path} {fault}, and was moved to {aside}"

    def clear_scratch(self) -> None:
        """Remove the half-written files that killed processes left."""
        with suppress(OSError):
            for path in self.scratch.iterdir():
                with suppress(OSError):  # NFS keeps what another node still has open
                    path.unlink()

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
