"""States that come as NumPy files: MPS tensors, the tensors of a density MPO, or one vector."""

import hashlib
import math
import re
import unicodedata
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from pipeline.campaign.errors import Refusal, did_you_mean
from pipeline.campaign.limits import MAX_STATE_BYTES
from tadm_core.models.spins import dimension_of
from tadm_core.models.state import State
from tadm_core.networks.compression import log_norm
from tadm_core.networks.train import Array, checked_train

__all__ = ["StateFile", "inspect_state_file"]

_HOW_TO_SAVE = "Save it with numpy.savez(path, *tensors) or numpy.savez(path, vector)."
_BOOKKEEPING = ("length", "log_scale", "fingerprint")  # what `State.to_arrays` adds to the tensors


@dataclass(frozen=True, slots=True)
class StateFile:
    """A state file that has been checked."""

    path: str
    digest: str
    """A hash of the numbers alone: not of their names, their types or the file's compression."""
    pure: bool

    def load(self, spin: float) -> State:
        """Read the state, and make sure that it is still the one that was checked."""
        arrays = _read_arrays(Path(self.path))
        if _digest(arrays) != self.digest:
            raise Refusal(f"{self.path} has changed since the run started. Run the campaign again.")
        if arrays[0].ndim == 1:
            return State.from_dense(arrays[0], spin=spin)
        return State.from_tensors(arrays)


def inspect_state_file(typed: str, folder: Path, L: int, spin: float) -> StateFile:
    """Check that the file holds a state of L spins, or raise `InputError`."""
    path = _locate(typed.replace("{L}", str(L)), folder)
    arrays = _read_arrays(path)
    first, dimension = arrays[0], dimension_of(spin)
    mend = "For several lengths, write file: 'psi_{L}.npz'."
    if first.ndim == 1:
        if first.size != dimension**L:
            cause = f"{path.name} holds {first.size} amplitudes, but L = {L} needs {dimension}^{L}."
            raise Refusal(f"{cause} Check L and the spin. {mend}")
        is_zero = not first.any()
    else:
        train = checked_train(arrays)
        if len(train) != L:
            raise Refusal(f"{path.name} holds {len(train)} sites, but L = {L}. Check L. {mend}")
        if first.shape[1] != dimension:
            cause = f"{path.name} has {first.shape[1]} states a site, but the model {dimension}."
            raise Refusal(f"{cause} Check the spin, and that legs are (left, physical, right).")
        is_zero = log_norm(train) == -math.inf
    if is_zero:
        raise Refusal(f"the state in {path.name} is zero. Check how it was made.")
    if first.ndim == 4:
        State.from_tensors(arrays)  # refuses what is no density matrix
    return StateFile(str(path), _digest(arrays), pure=first.ndim != 4)


def _locate(name: str, folder: Path) -> Path:
    """Find a file, even if its name was typed on a system with other slashes or accents."""
    slashed = name.replace("\\", "/")
    spellings = (name, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed))
    try:
        paths = [(folder / Path(spelling).expanduser()).absolute() for spelling in spellings]
        for path in paths:
            if path.is_file():
                return path
        near = sorted(other.name for other in paths[0].parent.glob("*.np[yz]"))[:20]
    except (OSError, RuntimeError, ValueError) as error:
        raise Refusal(f"the state file cannot be looked up ({error}). Check the path.") from None
    mend = did_you_mean(paths[0].name, near) if near else "Paths start at the campaign file."
    raise Refusal(f"there is no file {paths[0]}. {mend}")


def _read_arrays(path: Path) -> list[Array]:
    """Give one vector, or the tensors from left to right."""
    named = {name: array for name, array in _load(path).items() if name not in _BOOKKEEPING}
    for name, array in named.items():
        is_numeric = isinstance(array, np.ndarray) and array.dtype.kind in "biufc"
        if not (is_numeric and np.isfinite(array).all()):
            cause = f"{name!r} in {path.name} holds something other than finite numbers."
            raise Refusal(f"{cause} {_HOW_TO_SAVE}")
    if len(named) == 1:
        (array,) = named.values()
        is_column_or_row = array.ndim == 2 and 1 in array.shape
        arrays = [array.ravel() if is_column_or_row else array]
    else:
        arrays = [named[name] for name in _by_site(list(named), path)]
    if any(array.ndim not in (3, 4) for array in arrays) and [a.ndim for a in arrays] != [1]:
        shapes = ", ".join(str(array.shape) for array in arrays[:4])
        mend = "Give one flat vector, or tensors (left, physical, right) with end bonds of size 1."
        raise Refusal(f"the arrays in {path.name} have the shapes {shapes}. {mend}")
    return arrays


def _load(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if zipfile.is_zipfile(file):
                size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if size <= MAX_STATE_BYTES:
                file.seek(0)
                content = np.load(file, allow_pickle=False)
                return {"array": content} if isinstance(content, np.ndarray) else dict(content)
    except OSError as error:
        raise Refusal(f"{path} cannot be read ({error}). Check the file.") from None
    except (ValueError, EOFError, MemoryError, TokenError, zipfile.BadZipFile, zlib.error):
        cause = f"{path.name} is damaged, or no file of plain arrays (pickles are never loaded)."
        raise Refusal(f"{cause} {_HOW_TO_SAVE}") from None
    limit = f"{MAX_STATE_BYTES // 2**30} GiB"
    raise Refusal(f"{path.name} holds more than the limit of {limit}. Compress the state.")


def _by_site(names: list[str], path: Path) -> list[str]:
    """Sort names such as arr_0, arr_1, … by their numbers, so that 10 comes after 9."""
    parts = [re.fullmatch(r"(.*?)([0-9]{1,9})", name) for name in names]
    sites = {int(found[2]): found[0] for found in parts if found}
    stems = {found[1] for found in parts if found}
    counts_up = any(sorted(sites) == list(range(first, first + len(names))) for first in (0, 1))
    if len(stems) != 1 or not counts_up:
        cause = f"the arrays in {path.name}, {names[:6]}, are not numbered by site."
        raise Refusal(f"{cause} {_HOW_TO_SAVE}")
    return [sites[site] for site in sorted(sites)]


def _digest(arrays: list[Array]) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(repr(array.shape).encode())
        hashed.update((np.ascontiguousarray(array, "<c16") + 0.0).tobytes())  # + 0.0 drops -0.0
    return hashed.hexdigest()
