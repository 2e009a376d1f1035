"""Routes to a time average that need no ladder: symmetry, free fermions and short chains."""

__all__: list[str] = []
