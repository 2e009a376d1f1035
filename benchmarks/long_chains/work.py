"""The steps on the long chains, kept on disk so that other constants are tried without solving."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.long_chains.truth import Known
from tadm_core.answers.case import Case
from tadm_core.answers.work import Work
from tadm_core.routes import ROUTES

__all__ = ["EXACT_UP_TO", "FOLDER", "kept_work"]

FOLDER = Path("runs/long_chains")
EXACT_UP_TO = 12
"""Well below the chains' lengths, so that no route can simply repeat the true value's."""


@contextmanager
def kept_work(folder: Path, case: Known) -> Iterator[Work]:
    """Delete the folder after a change to the solver or the checks."""
    path = folder / f"{case.name.replace('/', '_')}.pickle"
    work = Work(Case(*case.build(), exact_up_to=EXACT_UP_TO), ROUTES)
    if path.exists():
        work.found = pickle.loads(path.read_bytes())
    yield work
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(work.found))
