"""The state of a solve between two local updates. It is all that a checkpoint needs."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tadm_core.networks.train import Array, Train

__all__ = ["Progress", "Sweep", "history_from_array", "history_to_array"]


@dataclass(frozen=True, slots=True)
class Sweep:
    """One entry of the sweep history."""

    D: int
    objective: float
    """After the sweep: the norm ratio for T− (plus the term of a finite τ), and 1/q² for T+."""
    seconds: float
    """Since the rung began."""
    ill_conditioned: bool
    """Whether local problems have turned out to need a preconditioner, by the end of the sweep."""


def history_to_array(history: tuple[Sweep, ...]) -> Array:
    return np.array([dataclasses.astuple(sweep) for sweep in history], float).reshape(-1, 4)


def history_from_array(array: Array) -> tuple[Sweep, ...]:
    return tuple(Sweep(int(D), value, time, bool(flag)) for D, value, time, flag in array.tolist())


@dataclass(frozen=True, slots=True)
class Progress:
    """Where a solve stands. It never changes, so a snapshot can be taken from any thread."""

    D: int
    tensors: tuple[Array, ...] = field(repr=False)
    accepted_centre: Array = field(repr=False)
    """The centre tensor before this sweep. With the right half, which a trial leaves alone, it
    gives back the last accepted M."""
    history: tuple[Sweep, ...] = field(repr=False)
    objective: float
    """That of the last accepted M. A pass over half of a symmetric train is a trial, which is
    accepted when it has been mirrored."""
    rung_start: float
    """The objective when the rung began."""
    sweep: int = 1
    """The sweep under way at this bond dimension, from 1."""
    step: int = 0
    """Local updates so far at this bond dimension."""
    position: int = 0
    """The next update within the sweep."""
    seconds: float = 0.0
    stride: float = 1.0
    """The share of each local change that is applied."""
    remaining: float = math.inf
    """The last estimate of what there is still to gain."""
    gain: float = 0.0
    """The sum of the gains of this sweep's local updates ..."""
    flat_gain: float = 0.0
    """... and of those among them that lay along directions of small curvature."""
    directions: Mapping[int, Array] = field(default_factory=dict, repr=False)
    """The last search direction at each position, for overarching orthonormalisation."""

    def snapshot(self) -> dict[str, Array]:
        """Plain named arrays from which `time_average(..., resume=...)` continues to the bit."""
        arrays = Train(self.tensors).to_arrays()
        arrays["history"] = history_to_array(self.history)
        arrays["accepted_centre"] = self.accepted_centre
        arrays |= {f"direction_{key}": vector for key, vector in self.directions.items()}
        return arrays | {name: np.array(getattr(self, name)) for name in _SCALARS}

    @classmethod
    def _from_snapshot(cls, arrays: Mapping[str, Array]) -> "Progress":
        names = (name for name in arrays if name.startswith("direction_"))
        return cls(
            tensors=Train.from_arrays(arrays).tensors,
            history=history_from_array(arrays["history"]),
            accepted_centre=arrays["accepted_centre"],
            directions={int(name.removeprefix("direction_")): arrays[name] for name in names},
            **{name: arrays[name].item() for name in _SCALARS},
        )


_SCALARS = [f.name for f in dataclasses.fields(Progress) if f.type in (int, float, bool)]
