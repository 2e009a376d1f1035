"""Tensors and checkpoints: plain arrays in a zip file, whose checksums show any damage."""

import io
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.store.disk import is_there, look_again, patiently, wait_for
from pipeline.store.files import AbsentFile, DamagedFile, write_whole
from pipeline.store.folder import Store

__all__ = ["Arrays", "await_arrays", "checkpoint_step", "read_arrays", "write_arrays"]

Arrays = dict[str, NDArray[Any]]

_KEY, _STEP, _COUNT = "store.key", "store.step", "store.count"


def write_arrays(
    store: Store, path: Path, arrays: Mapping[str, NDArray[Any]], *, step: int = 0
) -> None:
    """Write `arrays` to one of the store's paths. `step` says how far a checkpoint has come."""
    content: dict[str, Any] = {**arrays, _KEY: path.stem, _STEP: step, _COUNT: len(arrays)}
    write_whole(path, store.scratch, lambda file: np.savez(file, **content))


def read_arrays(path: Path) -> Arrays:
    """Read what `write_arrays` wrote; raise `FileNotFoundError`, `DiskFault` or `DamagedFile`."""
    with patiently(lambda: path.open("rb"), path) as file:
        arrays = _parsed(file, path.stem)
    if arrays is None:
        # zipfile makes a failed read look like bad bytes, so only bytes in memory can tell.
        arrays = _parsed(io.BytesIO(patiently(path.read_bytes, path)), path.stem)
    if arrays is None:
        raise DamagedFile(path)
    return arrays


def await_arrays(store: Store, path: Path) -> Arrays:
    """Read what another node may just have written, or raise `AbsentFile`."""

    def is_seen() -> bool:
        look_again(path, store.root)
        return is_there(path)

    if not wait_for(is_seen):
        raise AbsentFile(path)
    return read_arrays(path)


def _parsed(file: IO[bytes], key: str) -> Arrays | None:
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        found, _, count = (arrays.pop(name) for name in (_KEY, _STEP, _COUNT))
    except MemoryError:
        raise
    except Exception:  # zipfile, zlib and NumPy each have their own for bad bytes
        return None
    return arrays if str(found) == key and count == len(arrays) else None


def checkpoint_step(store: Store, subject: str) -> int:
    """Tell how far a subject's checkpoint has come, or -1, without reading its tensors."""
    path = store.checkpoint(subject)
    look_again(path, store.root)
    for _ in range(2):  # as above
        with suppress(Exception), path.open("rb") as file, np.load(file) as archive:
            return int(archive[_STEP])
    return -1  # absent or damaged: no progress either way
