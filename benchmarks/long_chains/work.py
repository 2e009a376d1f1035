"""The steps on the long chains, kept on disk so that other constants are tried without solving."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.long_chains.truth import LONGER_SETS, Known
from tadm_core.answers.case import Case
from tadm_core.answers.work import Work
from tadm_core.routes import ROUTES

__all__ = ["FOLDER", "kept_work"]

FOLDER = Path("runs/long_chains")
_EXACT_UP_TO = 12
"""Well below the chains' lengths, so that no route can simply repeat the true value's."""
_LONGER_EXACT_UP_TO = 16
"""The same for the chains of 24 to 32 sites."""


@contextmanager
def kept_work(folder: Path, name: str, case: Known) -> Iterator[Work]:
    """Give a case of the set of this name. Delete the folder after a change to what steps do."""
    path = folder / name / f"{case.name.replace('/', '_')}.pickle"
    most = _LONGER_EXACT_UP_TO if name in LONGER_SETS else _EXACT_UP_TO
    work = Work(Case(*case.build(), exact_up_to=most), ROUTES)
    if path.exists():
        work.found = pickle.loads(path.read_bytes())
    yield work
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(work.found))
