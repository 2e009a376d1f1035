"""Quantities that take many operators, or more than their averages: local states, tables, noise."""

__all__: list[str] = []
