"""Chains, ladders and strips. Sites are numbered rung by rung: site = legs · rung + leg."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass

from tadm_core.errors import InputError

__all__ = ["Lattice", "Pair"]

Pair = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Lattice:
    """With `periodic` the legs close into rings. The rungs never do."""

    L: int
    legs: int = 1
    periodic: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.legs, numbers.Integral) or self.legs < 1:
            raise InputError(f"legs is {self.legs!r}. Give a whole number of at least 1.")
        if self.L % self.legs:
            raise InputError(
                f"L = {self.L} sites do not fill {self.legs} legs. L counts sites and not rungs, "
                f"so use a multiple of {self.legs}."
            )

    @property
    def rungs(self) -> int:
        return self.L // self.legs

    def neighbours(self) -> list[Pair]:
        """A ring of two rungs has its bonds twice, as any term of two sites has there."""
        return [*self._steps(1, 0), *self._steps(0, 1)]

    def next_neighbours(self) -> list[Pair]:
        """Two sites apart on a chain; across the squares of a ladder."""
        return [*self._steps(2, 0)] if self.legs == 1 else [*self._steps(1, 1), *self._steps(1, -1)]

    def distant(self) -> Iterator[tuple[Pair, float]]:
        """All pairs but the neighbours, with their distance the shorter way round."""
        for j in range(self.L):
            for k in range(j + 1, self.L):
                along, across = k // self.legs - j // self.legs, k % self.legs - j % self.legs
                along = min(along, self.rungs - along) if self.periodic else along
                if (distance := math.hypot(along, across)) > 1:
                    yield (j, k), distance

    def _steps(self, along: int, across: int) -> Iterator[Pair]:
        for site in range(self.L if along < self.rungs else 0):
            rung, leg = site // self.legs + along, site % self.legs + across
            if 0 <= leg < self.legs and (self.periodic or rung < self.rungs):
                yield site, rung % self.rungs * self.legs + leg
