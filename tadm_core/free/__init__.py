"""Chains that are quadratic in fermions, finite and infinite."""

__all__: list[str] = []
