"""The tables of results at the end of a run."""

import itertools
from collections.abc import Iterator

import xarray as xr

from pipeline.analysis.complex_values import unfolded
from pipeline.analysis.tables import NOTE, answer_rows, ladder_rows, used_columns
from pipeline.display.tables import MOST_ROWS, table

__all__ = ["result_lines"]


def result_lines(cube: xr.Dataset) -> Iterator[str]:
    """Show the answers, and then each ladder at its highest finished rung."""
    cube = unfolded(cube)
    for source in (answer_rows(cube), ladder_rows(cube, ""), ladder_rows(cube, "operator_")):
        rows = list(itertools.islice(source, MOST_ROWS + 1))
        if rows:
            header = [name for name in used_columns(rows) if name != NOTE]
            cells = [[row.get(name, "") for name in header] for row in rows[:MOST_ROWS]]
            yield from table(header, cells, left={"state", "operator", "method", "check", "route"})
            yield "... and more in the cube\n" if len(rows) > MOST_ROWS else ""
