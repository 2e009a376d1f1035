"""How far a campaign has come, from the manifest, the records and the journal alone."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipeline.store.folder import Contents, Store, Values
from pipeline.store.journal import Failure, RunState, read_failures, read_run_state
from pipeline.store.lock import live_driver
from pipeline.store.manifest import Cell, Group, Manifest, Where, describe, read_manifest

__all__ = ["ANSWER_WARNINGS", "STATUSES", "Survey", "status_of", "survey"]

STATUSES = ("done", "failed", "pending", "not_applicable", "not_needed")
ANSWER_WARNINGS = "answer_warnings"
"""The attribute of a cube that holds those of its warnings which are about answers."""


@dataclass(frozen=True)
class Survey:
    """A folder's content at one moment."""

    manifest: Manifest
    contents: Contents
    failed: dict[tuple[str, str], Failure]

    @cached_property
    def _spared(self) -> set[str | tuple[str, str]]:
        return self.manifest.target.spared(self.contents)

    def look_up(self, cell: Cell) -> tuple[str, Values | None]:
        """Give a cell's status, and its values if it is done."""
        if isinstance(cell, str):
            return "not_applicable", None
        if (values := self.contents.get(*cell)) is not None:
            return "done", values
        if not self._spared.isdisjoint((cell, cell[0])):
            return "not_needed", None
        return ("failed" if cell in self.failed else "pending"), None

    def counts(self) -> dict[str, Counter[str]]:
        """Count the cells of each kind by their status."""
        counts: dict[str, Counter[str]] = {"point": Counter()}
        for group in self.manifest.listed:
            for cell in group.cells:
                counts.setdefault(group.kind, Counter())[self.look_up(cell)[0]] += 1
        return counts

    def failures(self) -> Iterator[tuple[Group, Where, Failure]]:
        """Give each failed point, and whatever else failed on its own account."""
        for group in self.manifest.listed if self.failed else ():
            for where, cell in self.manifest.located(group):
                if isinstance(cell, str) or self.look_up(cell)[0] != "failed":
                    continue
                failure = self.failed[cell]
                if group.kind == "point" or not failure.blocked:
                    yield group, where, failure

    def warnings(self) -> list[str]:
        """List the doubts that were recorded with the results, each once, with its first place."""
        places: dict[str, list[str]] = {}
        for group in self.manifest.listed:
            for where, cell in self.manifest.located(group):
                for text in (self.look_up(cell)[1] or {}).get("warnings", ()):
                    places.setdefault(text, []).append(f"{group.name} {describe(where)}")
        for group, where, failure in self.failures():
            if group.kind == "check":
                text = f"this check has failed, and the answers do without it ({failure.cause})."
                places.setdefault(text, []).append(f"{group.name} {describe(where)}")
        return [
            f"{first}{f' and {len(rest)} more' if rest else ''}: {text}"
            for text, (first, *rest) in places.items()
        ]


def survey(store: Store, manifest: Manifest | None = None) -> Survey:
    """Read what a folder holds of its latest campaign, or of the one that `manifest` lays out."""
    manifest = manifest or read_manifest(store)
    return Survey(manifest, store.read(manifest.subjects()), read_failures(store))


def _doubted_answers(store: Store, manifest: Manifest) -> list[str]:
    """Read them off the cube as it was last written, since to derive them takes physics."""
    attrs = store.cube_attributes()
    is_current = attrs.get("campaign") == manifest.campaign
    return list(attrs.get(ANSWER_WARNINGS, "").splitlines()) if is_current else []


def status_of(store: Store, found: Survey) -> dict[str, Any]:
    """Give what `tadm status --json` prints."""
    counts = found.counts()
    failures = [
        {
            "kind": group.kind,
            "what": f"{group.name} {describe(where)}",
            "cause": failure.cause,
            "traceback": failure.traceback,
        }
        for group, where, failure in found.failures()
        if group.kind != "check"
    ]
    run, driver = read_run_state(store) or RunState(state="finished"), live_driver(store)
    if driver is None and run.state == "running":
        run.state, run.message = "died", "its driver was killed. The same command goes on."
    is_lacking = any(c["pending"] or (c["failed"] and k != "check") for k, c in counts.items())
    return {
        **{status: counts["point"][status] for status in STATUSES},
        # A failed preparation already counts through the points that needed it.
        "failed": sum(failure["kind"] != "preparation" for failure in failures),
        "complete": not (is_lacking or found.manifest.target.is_open),
        "counts": {kind: {s: count[s] for s in STATUSES} for kind, count in counts.items()},
        "run": {
            "state": "running" if driver else run.state,
            "message": run.message,
            "driver": driver,
            "driver_job": run.driver_job,
            "scheduler": run.scheduler,
            "workers": run.workers if driver else "",
        },
        "running": run.running if driver else [],
        "failures": failures,
        "warnings": found.warnings() + _doubted_answers(store, found.manifest),
        "damaged": [str(path) for path in found.contents.damaged],
    }
