"""Ties a reference's snapshots to its case."""

from collections.abc import Sequence

from tadm_core.models.fingerprint import digest
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.resuming import Observer, Snapshot, Trail

__all__ = ["trail_of"]


def trail_of(
    physics: Sequence[Operator | State],
    options: Sequence[object],
    resume: Snapshot | None,
    observer: Observer | None,
) -> Trail:
    def name_case() -> str:
        return digest([*(each.fingerprint() for each in physics), *map(str, options)])

    return Trail(name_case, resume, observer)
