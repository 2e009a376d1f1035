"""The error that bad input raises."""

__all__ = ["InputError"]


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the mend."""
