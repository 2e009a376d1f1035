"""One value from all routes, and which step a budget takes next. Nothing here names a route."""

__all__: list[str] = []
