"""Tensors and checkpoints: plain arrays in a zip file, whose checksums show any damage."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.store.files import DamagedFile, replacing
from pipeline.store.folder import Store

__all__ = ["Arrays", "checkpoint_step", "read_arrays", "write_arrays"]

Arrays = dict[str, NDArray[Any]]

_KEY, _STEP, _COUNT = "store.key", "store.step", "store.count"


def write_arrays(
    store: Store, path: Path, arrays: Mapping[str, NDArray[Any]], *, step: int = 0
) -> None:
    """Write `arrays` to one of the store's paths. `step` says how far a checkpoint has come."""
    content: dict[str, Any] = {**arrays, _KEY: path.stem, _STEP: step, _COUNT: len(arrays)}
    with replacing(path, store.scratch) as file:
        np.savez(file, **content)


def read_arrays(path: Path) -> Arrays:
    """Read what `write_arrays` wrote; raise `FileNotFoundError` or `DamagedFile`."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            key, _, count = (arrays.pop(name) for name in (_KEY, _STEP, _COUNT))
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy each have their own for bad bytes
            raise DamagedFile(path) from error
    if str(key) != path.stem or count != len(arrays):
        raise DamagedFile(path)
    return arrays


def checkpoint_step(store: Store, subject: str) -> int:
    """Tell how far a subject's checkpoint has come, or -1, without reading its tensors."""
    try:
        with store.checkpoint(subject).open("rb") as file, np.load(file) as archive:
            return int(archive[_STEP])
    except Exception:  # absent or damaged: no progress either way
        return -1
