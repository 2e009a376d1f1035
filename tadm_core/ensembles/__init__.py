"""The ensemble that a state would reach if it thermalised."""

__all__: list[str] = []
