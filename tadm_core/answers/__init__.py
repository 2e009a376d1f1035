"""One value from all routes, with a bar and a word on its check, and how to spend time on it."""

__all__: list[str] = []
