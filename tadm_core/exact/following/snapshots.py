"""Follows the true motion of a state vector, and keeps what it measures at each time."""

import numpy as np

from tadm_core.exact.following.runs import FiniteRun
from tadm_core.networks.train import Array

__all__ = ["Snapshots"]


class Snapshots(FiniteRun):
    """A run forwards in time. It must be made with a tau that is no shorter than its duration."""

    def taken(self) -> tuple[Array, Array]:
        """Give each operator's value after each leap, and the mean of |⟨ψ(0)|ψ(t)⟩|² over it.

        The operators come in units of their sizes, and without their means.
        """
        dot, state, start = self._vectors.dot, self._states[0], self._vectors.start()
        # The vectors have no complex product, but two generators differ by the factor i.
        turned, other = np.zeros_like(start), np.zeros_like(start)
        self._twice(start, other, np.float32(0))
        shifted = self._vectors.generator(-2j / self._half, self._centre + self._half / 2)
        shifted(start, turned, np.float32(0))
        turned -= other
        values, echoes = [], []
        for _ in range(self.count):
            self._leap(state, self._series[0])
            overlaps = [dot(start, each) ** 2 + dot(turned, each) ** 2 for each in self._at_nodes]
            echoes.append(self._plain @ overlaps[:-1] / 2)
            found = self._measured(self._at_nodes[-1])
            values.append(found[1:] / found[0])
            np.divide(self._at_nodes[-1], np.float32(np.sqrt(found[0])), out=state)
        return np.array(values), np.array(echoes)
