"""All rows by name. Those of one subject are computed in this order."""

from collections.abc import Iterator, Mapping

from pipeline.quantities import averages, measures, operators, preparations, references, scales
from pipeline.quantities.routes import row_of, stored_records
from pipeline.quantities.rows import Row

__all__ = ["TABLE"]

_BEFORE = {row.name: row for module in (averages, operators, scales) for row in module.ROWS}
_AFTER = {row.name: row for module in (references, measures, preparations) for row in module.ROWS}
_WRITTEN = _BEFORE | _AFTER


class _Table(Mapping[str, Row]):
    """The rows that are written out, and between them one for each record of a listed route."""

    def __getitem__(self, name: str) -> Row:
        return _WRITTEN.get(name) or row_of({each.row: each for each in stored_records()}[name])

    def __iter__(self) -> Iterator[str]:
        made = [record.row for record in stored_records() if record.row not in _WRITTEN]
        return iter([*_BEFORE, *made, *_AFTER])

    def __len__(self) -> int:
        return sum(1 for _ in self)


TABLE = _Table()
