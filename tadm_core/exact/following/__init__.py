"""Follows state vectors through time, by compiled float32 products."""

__all__: list[str] = []
