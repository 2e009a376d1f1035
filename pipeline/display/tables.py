"""The tables of `tadm plan` and of the results at the end of a run."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from pipeline.analysis.tables import NOTE, ladder_rows, used_columns
from pipeline.campaign.estimates import WORKER_BYTES, gemm_rate
from pipeline.display.status import count_lines
from pipeline.execution.choices import External
from pipeline.execution.driver import Order
from pipeline.planning.plan import Task, too_large
from pipeline.quantities.table import TABLE
from pipeline.store.status import STATUSES, Survey
from pipeline.words import duration, shortened, size

__all__ = ["plan_lines", "result_lines"]

_MOST_ROWS = 24


def plan_lines(order: Order) -> Iterator[str]:
    """Say what a run would do and cost."""
    plan, manifest = order.plan(), order.points.manifest
    counts = Survey(manifest, plan.contents, {}).counts()
    names = {status: status for status in STATUSES if status != "failed"} | {"pending": "to do"}
    yield from count_lines(
        {
            kind: {names[s]: count[s] for s in STATUSES if s in names}
            for kind, count in counts.items()
        }
    )
    reasons: dict[str, dict[str, None]] = {}
    for group in manifest.groups:
        for cell in group.cells:
            if isinstance(cell, str) and group.kind != "preparation":
                reasons.setdefault(cell, {})[group.name] = None
    if reasons:
        yield "\nNot applicable:"
        lines = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
        yield from (f"  {line}" for line in shortened(lines, _MOST_ROWS))
    for path in plan.damaged:
        yield f"\n{path} is damaged; what it held will be computed again."
    if not plan.tasks:
        yield "\nNothing to do."
        return

    groups: dict[tuple[int, str], list[Task]] = {}
    for task in plan.tasks:
        groups.setdefault((task.all_items[0].size.L, _kind_of_work(task)), []).append(task)
    rows = [[L, what, *_costs(tasks)] for (L, what), tasks in sorted(groups.items())]
    yield ""
    header = ["L", "work", "tasks", "time", "peak memory", "disk"]
    yield from _table(header, [*rows, ["", "all", *_costs(plan.tasks)]], left={"work"})
    longest = max(task.priority for task in plan.tasks)
    yield f"\nTimes are for one thread of this machine ({gemm_rate():.0f} GFLOP/s)."
    yield f"The longest chain of rungs takes {duration(longest)}."
    if not isinstance(order.resources, External):
        total = sum(task.seconds for task in plan.tasks) / order.resources.workers
        yield f"On {order.resources}: about {duration(max(total, longest))}."
    yield from too_large(plan.tasks, order.resources.memory)


def _kind_of_work(task: Task) -> str:
    first = task.all_items[0]
    row = TABLE[first.row]
    if row.kind == "point":
        return f"{first.size.method}, {row.subject.name}"
    return f"{row.kind}s" if row.kind == "measurement" else f"{row.kind}: {row.when[0]}"


def _costs(tasks: list[Task]) -> list[str]:
    return [
        f"{len(tasks):,}",
        duration(sum(task.seconds for task in tasks)),
        size(max(task.peak_bytes for task in tasks) + WORKER_BYTES),
        size(sum(task.disk_bytes for task in tasks)),
    ]


def result_lines(cube: xr.Dataset) -> Iterator[str]:
    """Show each ladder at its highest finished rung."""
    for prefix in ("", "operator_"):
        rows = list(itertools.islice(ladder_rows(cube, prefix), _MOST_ROWS + 1))
        if rows:
            header = [name for name in used_columns(rows) if name != NOTE]
            cells = [[row.get(name, "") for name in header] for row in rows[:_MOST_ROWS]]
            yield from _table(header, cells, left={"state", "operator", "method"})
            yield "... and more in the cube\n" if len(rows) > _MOST_ROWS else ""


def _table(header: Sequence[str], rows: list[list[Any]], left: set[str]) -> Iterator[str]:
    cells = [[f"{c:g}" if isinstance(c, float) else str(c) for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            cell.ljust(width) if name in left else cell.rjust(width)
            for name, cell, width in zip(header, row, widths, strict=True)
        )
        yield "  ".join(aligned).rstrip()
