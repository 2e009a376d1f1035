"""What a long run needs of its state vectors, and the threads that multiply them."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from types import TracebackType
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import ThreadpoolController

from tadm_core.models.operator import Operator
from tadm_core.networks.train import Array

__all__ = ["Product", "Team", "Vectors"]

Product: TypeAlias = Callable[[Array, Array, np.float32], None]
"""``product(source, out, kept)`` sets out ← matrix · source + kept · out."""

_READS_PER_THREAD = 1e5
"""To wake a thread and to wait for it takes as long as so many reads of the vector."""


class Vectors(ABC):
    """A way to hold the vectors of one case as flat float32 arrays, and to multiply them.

    Every operator comes without its mean eigenvalue, and H in the unit that was given.
    """

    size: int
    """The length of those arrays."""
    is_real: bool
    """Whether H and the state are real. Only the real part of an operator counts then."""

    @abstractmethod
    def start(self) -> Array:
        """Give the initial state."""

    def noise(self) -> Array:
        """Give a random vector, which is the same each time."""
        return np.random.default_rng(0).standard_normal(self.size, np.float32)

    @abstractmethod
    def dot(self, first: Array, second: Array) -> float:
        """Give the real part of the scalar product."""

    @abstractmethod
    def generator(self, factor: complex, shift: float) -> Product:
        """Give factor · (H − shift). The factor is real, or else imaginary."""

    @abstractmethod
    def observable(self, operator: Operator, unit: float) -> Product:
        """Give an operator in a unit of its own."""


class Team:
    """As many threads as BLAS may use now, which is what `--threads` and a job's cores set.

    Each row of a product belongs to one thread, so no result depends on their number.
    """

    def __init__(self) -> None:
        self._threads = 0
        self._helpers: list[_Helper] = []

    def __enter__(self) -> "Team":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for helper in self._helpers:
            helper.begin(None)

    def useful(self, reads: float) -> int:
        """Give the number of threads among which so many reads of the vector are best shared."""
        if (best := math.isqrt(int(reads / _READS_PER_THREAD))) < 2:
            return 1
        if not self._threads:
            pools = ThreadpoolController().select(user_api="blas").info()
            self._threads = min((pool["num_threads"] for pool in pools), default=1)
        return min(self._threads, best)

    def product(
        self, share: Callable[[int, Array, Array, np.float32], None], count: int
    ) -> Product:
        """Make a product from a function that computes the share of one of `count` threads."""
        if count == 1:
            return partial(share, 0)
        self._helpers += [_Helper() for _ in range(count - 1 - len(self._helpers))]
        helpers = self._helpers[: count - 1]

        def together(*given: Any) -> None:
            for number, helper in enumerate(helpers, 1):
                helper.begin(partial(share, number, *given))
            share(0, *given)
            for helper in helpers:
                helper.wait()

        return together


class _Helper:
    """A thread that takes one job at a time. Two plain queues answer sooner than a pool does."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._errors: SimpleQueue[Exception | None] = SimpleQueue()
        threading.Thread(target=self._work, daemon=True).start()

    def begin(self, job: Callable[[], None] | None) -> None:
        """Hand over a job, or None to end the thread."""
        self._jobs.put(job)

    def wait(self) -> None:
        if error := self._errors.get():
            raise error

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            try:
                job()
                self._errors.put(None)
            except Exception as error:
                self._errors.put(error)
