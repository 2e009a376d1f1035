"""All rows by name. Those of one subject are computed in this order."""

from pipeline.quantities import averages, preparations, references

__all__ = ["TABLE"]

TABLE = {row.name: row for row in (*averages.ROWS, *references.ROWS, *preparations.ROWS)}
