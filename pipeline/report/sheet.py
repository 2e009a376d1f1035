"""The tidy table as a CSV that a spreadsheet can open without running anything."""

import csv
from pathlib import Path
from typing import Any

import xarray as xr

from pipeline.analysis.studies import studies_of
from pipeline.analysis.tables import tidy

__all__ = ["write_csv"]

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(cube: xr.Dataset, path: Path) -> None:
    """Quote all text. What a spreadsheet would take for a formula gets an apostrophe in front."""
    table = tidy(cube.assign(_study_columns(cube)))
    for column in ("state", "operator"):
        if column in table:
            table[column] = table[column].map(_as_text)
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    encoding = "utf-8" if _is_ascii(table) else "utf-8-sig"
    table.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding)


def _study_columns(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """Such as `answer_mean_error`. Each row has those of the study that it went into."""
    columns = {}
    for kind, study in studies_of(cube).items():
        for name in map(str, study.data_vars):
            field = name.removeprefix("answer").strip("_")
            columns["_".join(filter(None, ["answer", kind, field]))] = study[name]
    return columns


def _as_text(label: str) -> str:
    return f"'{label}" if label.lstrip().startswith(_FORMULA_STARTS) else label


def _is_ascii(table: Any) -> bool:
    texts = table.select_dtypes(exclude="number")
    words = [*table.columns, *(word for column in texts for word in texts[column].unique())]
    return all(str(word).isascii() for word in words)
