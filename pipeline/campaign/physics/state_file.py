"""States that come as NumPy files: tensors, amplitudes, a density matrix, or a saved state."""

import hashlib
import math
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from pipeline.campaign.errors import Refusal, did_you_mean
from pipeline.campaign.limits import MAX_STATE_BYTES
from tadm_core.interop.adopting import as_state
from tadm_core.models.operator import Operator
from tadm_core.models.sites import Site
from tadm_core.models.state import State
from tadm_core.networks.compression import log_norm
from tadm_core.networks.train import Array, checked_train
from tadm_core.saving import HEADER, UNREADABLE, from_arrays

__all__ = ["StateFile", "inspect_state_file", "locate", "read_saved"]

_HOW_TO_SAVE = "Save it with tadm_core.save(path, x), or a state with numpy.savez(path, vector)."
_SHAPES = (
    "Give one flat vector, a density matrix, or tensors (left, physical, right) with end bonds of "
    "size 1."
)
_BOOKKEEPING = ("length", "log_scale", "fingerprint")  # what `State.to_arrays` adds to the tensors


@dataclass(frozen=True, slots=True)
class StateFile:
    """A state file that has been checked."""

    path: str
    digest: str
    """A hash of the numbers alone: not of their names, their types or the file's compression."""
    pure: bool

    def load(self, site: Site, L: int) -> State:
        """Read the state, and make sure that it is still the one that was checked."""
        content = _read(Path(self.path), L, site)
        if _digest(content) != self.digest:
            raise Refusal(f"{self.path} has changed since the run started. Run the campaign again.")
        return _state(content, site)


def _state(content: State | list[Array], site: Site) -> State:
    if isinstance(content, State):
        return content
    if content[0].ndim <= 2:
        return State.from_dense(content[0], site=site)
    return State.from_tensors(content, site=site)


def inspect_state_file(typed: str, folder: Path, L: int, site: Site) -> StateFile:
    """Check that the file holds a state of L such sites, or raise `InputError`."""
    path = locate(typed.replace("{L}", str(L)), folder)
    content, dimension = _read(path, L, site), site.dimension
    if isinstance(content, State) and not content.site.is_assumed and content.site != site:
        raise Refusal(f"{path.name} is for {content.site}, but the model for {site}. Check both.")
    arrays = list(content.train.tensors) if isinstance(content, State) else content
    first, mend = arrays[0], "For several lengths, write file: 'psi_{L}.npz'."
    if first.ndim <= 2:
        if len(first) != dimension**L:
            cause = f"{path.name} holds {len(first)} amplitudes, but L = {L} needs {dimension}^{L}."
            raise Refusal(f"{cause} Check L and the site; a sector's basis is too small. {mend}")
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
    if is_mixed := first.ndim in (2, 4):
        _state(content, site)  # refuses what is no density matrix
    return StateFile(str(path), _digest(content), pure=not is_mixed)


def read_saved(path: Path) -> Operator | State:
    """Read what `tadm_core.save` wrote."""
    return from_arrays(_load(path), path.name)


def locate(name: str, folder: Path) -> Path:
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
        raise Refusal(f"the file cannot be looked up ({error}). Check the path.") from None
    mend = did_you_mean(paths[0].name, near) if near else "Paths start at the campaign file."
    raise Refusal(f"there is no file {paths[0]}. {mend}")


def _read(path: Path, L: int, site: Site) -> State | list[Array]:
    """Give a saved state, one vector or matrix, or the tensors from left to right."""
    loaded = _load(path)
    if HEADER in loaded and np.asarray(loaded[HEADER]).dtype.kind == "U":
        return as_state(from_arrays(loaded, path.name))
    if {"format", "shape", "data"} <= loaded.keys():
        loaded = {"array": _from_sparse(path)}
    named = {name: array for name, array in loaded.items() if name not in _BOOKKEEPING}
    for name, array in named.items():
        is_numeric = isinstance(array, np.ndarray) and array.dtype.kind in "biufc"
        if not (is_numeric and np.isfinite(array).all()):
            cause = f"{name!r} in {path.name} holds something other than finite numbers."
            raise Refusal(f"{cause} {_HOW_TO_SAVE}")
    if len(named) == 1:
        return [_single(next(iter(named.values())), path, L, site.dimension)]
    arrays = [named[name] for name in _by_site(list(named), path)]
    if any(array.ndim not in (3, 4) for array in arrays):
        shapes = ", ".join(str(array.shape) for array in arrays[:4])
        raise Refusal(f"the arrays in {path.name} have the shapes {shapes}. {_SHAPES}")
    return arrays


def _single(array: Array, path: Path, L: int, dimension: int) -> Array:
    """Tell from L what the one array of a file is."""
    is_column_or_row = array.ndim == 2 and 1 in array.shape
    if array.ndim == 1 or is_column_or_row or array.shape == (dimension,) * L:
        return array.ravel()
    is_one_tensor = array.ndim in (3, 4) and array.shape[0] == array.shape[-1] == 1
    if is_one_tensor or array.shape == (dimension**L,) * 2:
        return array
    cause = f"the array in {path.name} has the shape {array.shape}"
    if array.size in (dimension**L, dimension ** (2 * L)):
        is_vector = array.size == dimension**L
        what, mend = (
            ("amplitudes", "-1") if is_vector else ("a density matrix", f"{dimension}**L, -1")
        )
        raise Refusal(
            f"{cause}. That is the size of {what} for L = {L}, but the order of its legs is "
            f"ambiguous. Put site 0 first{'' if is_vector else ', and all rows before the columns'}"
            f", and save array.reshape({mend})."
        )
    raise Refusal(f"{cause}, which fits no state of L = {L}. {_SHAPES}")


def _from_sparse(path: Path) -> Array:
    try:
        matrix = scipy.sparse.load_npz(path)
        if 16 * math.prod(matrix.shape) <= MAX_STATE_BYTES:
            return np.asarray(matrix.toarray())
    except (*UNREADABLE, KeyError, NotImplementedError):
        raise Refusal(f"{path.name} is no sparse array of SciPy's. {_HOW_TO_SAVE}") from None
    raise Refusal(f"the sparse array in {path.name} is too large to fill in. Save it as an MPS.")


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
    except UNREADABLE:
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


def _digest(content: State | list[Array]) -> str:
    arrays = content.train.tensors if isinstance(content, State) else content
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(repr(array.shape).encode())
        hashed.update((np.ascontiguousarray(array, "<c16") + 0.0).tobytes())  # + 0.0 drops -0.0
    return hashed.hexdigest()
