"""What the workers have reported as saved, which the driver must see before it goes by the disk."""

from collections.abc import Callable

from pipeline.errors import RunStopped
from pipeline.store.disk import wait_for
from pipeline.store.folder import Store
from pipeline.store.receipts import Receipt, holds, is_visible
from pipeline.store.status import Survey
from pipeline.words import counted

__all__ = ["Ledger"]


class Ledger:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._receipts: dict[str, Receipt] = {}
        self._unseen: set[str] = set()

    def enter(self, subject: str, receipt: Receipt) -> None:
        if receipt:
            self._receipts.setdefault(subject, {}).update(receipt)
            self._unseen.add(subject)

    def of(self, subject: str) -> Receipt:
        return dict(self._receipts.get(subject, {}))

    def is_visible(self) -> bool:
        """Tell if all that was reported can be read from here."""
        for subject in list(self._unseen):
            if is_visible(self._store, subject, self._receipts[subject]):
                self._unseen.remove(subject)
        return not self._unseen

    def wait(self, stopped: Callable[[], bool]) -> None:
        """Wait until it can, or raise `RunStopped`."""
        if not wait_for(lambda: self.is_visible() or stopped()):
            raise self._shortfall(self._unseen)

    def audit(self, found: Survey) -> None:
        """Raise `RunStopped` unless what went into the cube has all that was reported."""
        shown = found.manifest.subjects() & self._receipts.keys()
        if lacking := {s for s in shown if not holds(found.contents, s, self._receipts[s])}:
            raise self._shortfall(lacking)

    def _shortfall(self, subjects: set[str]) -> RunStopped:
        return RunStopped(
            f"the cube lacks {counted(len(subjects), 'record')} that workers have saved, such as "
            f"{self._store.record(min(subjects))}: this node cannot read them as they were "
            "written. Run again, which finds them or computes them anew."
        )
