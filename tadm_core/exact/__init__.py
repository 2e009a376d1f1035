"""Chains that are solved without approximation, in the sector that `symmetry` has found."""

__all__: list[str] = []
