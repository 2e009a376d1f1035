"""All rows by name. Those of one subject are computed in this order."""

from pipeline.quantities import averages, checks, operators, preparations, references

__all__ = ["TABLE"]

_MODULES = (averages, operators, checks, references, preparations)
TABLE = {row.name: row for module in _MODULES for row in module.ROWS}
