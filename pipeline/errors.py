"""The ways in which a run can end early. Each message names the cause and the mend."""

__all__ = ["RunStopped", "SetupError"]


class SetupError(RuntimeError):
    """The output folder or the cluster cannot be used, and nothing was computed."""


class RunStopped(RuntimeError):
    """The disk or the cluster gave out in mid-run. What was finished is saved."""
