"""Rows as aligned text."""

from collections.abc import Iterator, Sequence
from typing import Any

__all__ = ["MOST_ROWS", "table"]

MOST_ROWS = 24


def table(header: Sequence[str], rows: list[list[Any]], left: set[str]) -> Iterator[str]:
    cells = [[f"{c:g}" if isinstance(c, float) else str(c) for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            cell.ljust(width) if name in left else cell.rjust(width)
            for name, cell, width in zip(header, row, widths, strict=True)
        )
        yield "  ".join(aligned).rstrip()
