"""Time averages over long times, from two state vectors.

With H̃ scaled into [−1, 1], the recurrence vₙ₊₁ = 2H̃vₙ − vₙ₋₁ multiplies the amplitude of a level
by cos nθ, where cos θ is its scaled energy. Averaged over n, the products of different levels
vanish, so Σwₙ⟨vₙ|O|vₙ⟩ / Σwₙ⟨vₙ|vₙ⟩ tends to the infinite-time average. One step advances the time
by at least one over half the width of the spectrum.
"""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from tadm_core.cost import Cost
from tadm_core.errors import InputError
from tadm_core.models.energies import energies, reach
from tadm_core.models.fingerprint import digest, rounded
from tadm_core.models.operator import Operator
from tadm_core.models.state import State
from tadm_core.networks.train import Array
from tadm_core.reference import limits
from tadm_core.reference._halves import Layout, Program, choose_sector
from tadm_core.reference._inputs import check_case

__all__ = ["LongTime", "LongTimeProgress", "ShortRunWarning", "long_time", "long_time_cost"]

_STRIDE = 8
"""One step in so many is measured, at a random place: a fixed one would alias."""
_BINS = 256
"""The run is cut into this many stretches, and the window is constant on each."""
_LANCZOS_STEPS, _MARGIN = 60, 0.02
_WORK_BETWEEN_REPORTS = 2**26
"""In amplitudes times steps: about a fifth of a second."""
_SLOW_BEATS = 0.2
"""Of the scatter of the bins. With it the error held for 98% of 300 values at L = 9 and 10."""
_EMPTY_BIN = 1e-6
"""A bin with less weight than this has measured nothing but rounding."""
_MEASURING_CALLS = 1e5
"""The Python round one measurement of one operator, in FLOP."""
_MEASURING_FLOP = 30
"""What one measurement costs for each amplitude."""
_PROGRAM_GFLOP = 0.3
"""The cost of laying out one operator for the kernel."""
_ROUNDING = 1e-5
"""Of float32 over a whole run, as a share of the operator's size."""


class ShortRunWarning(UserWarning):
    """H has a term so weak that the run ended before it could act."""


@dataclass(frozen=True, slots=True)
class LongTime:
    """The average of each operator, in the order given."""

    expectations: tuple[float, ...]
    errors: tuple[float, ...]
    """From how the parts of the run differ. A plateau that outlasts the run does not show."""
    duration: float


@dataclass(frozen=True, slots=True)
class LongTimeProgress:
    """Where a run stands. It never changes, so a snapshot can be taken from any thread."""

    step: int
    share: float
    """Of the whole run."""
    _arrays: Mapping[str, Array] = field(repr=False)

    def snapshot(self) -> dict[str, Array]:
        """Plain named arrays from which `long_time(..., resume=...)` continues to the bit."""
        return dict(self._arrays)


def long_time(
    hamiltonian: Operator,
    state: State,
    operators: Sequence[Operator],
    *,
    duration: float | None = None,
    resume: Mapping[str, Array] | None = None,
    observer: Callable[[LongTimeProgress], None] | None = None,
) -> LongTime:
    """Average the operators' expectation values in a pure state over a long time.

    Args:
        duration: By default 2000/ε, where ε² = tr H² / (L tr 1) without H's constant.
        resume: A `LongTimeProgress.snapshot()` of the same call, to continue from.
        observer: Called a few times a second. An exception that it raises ends the run.
    """
    check_case("long_time", hamiltonian, state, operators)
    if duration is not None and not (
        isinstance(duration, numbers.Real) and 0 < duration < math.inf
    ):
        raise InputError(f"duration is {duration!r}. Give a finite time above 0.")
    scales = energies(hamiltonian)
    if not scales.typical:
        initial = tuple(state.expectation(operator) for operator in operators)
        return LongTime(initial, (0.0,) * len(initial), duration or 0.0)
    duration = duration or limits.LONG_TIME / scales.typical
    parts = [hamiltonian.fingerprint(), state.fingerprint(), *(o.fingerprint() for o in operators)]
    name = digest([*parts, rounded(duration)])
    if resume and str(resume["case"]) != name:
        raise InputError("The snapshot is of another case. Leave resume out to begin anew.")

    run = _Run(Layout(hamiltonian, state), hamiltonian, scales.width, operators)
    count = math.ceil(duration * run.half_width / (_STRIDE * _BINS)) * _BINS
    sums = run.sums(count, name, resume, observer)
    duration = count * _STRIDE / run.half_width

    def window(part: int, parts: int) -> Array:
        bins = np.array_split(sums, parts)[part]
        totals = np.sin(np.pi * (np.arange(len(bins)) + 0.5) / len(bins)) ** 2 @ bins
        return np.asarray(totals[1:] / totals[0])

    values, quarters = window(0, 1), np.array([window(part, 4) for part in range(4)])
    scatter = np.hypot(window(0, 2) - window(1, 2), (quarters - values).std(axis=0))
    # Beats slower than the run show no drift, but are of the order of the faster ones.
    # A bin has no weight if the state is one level whose recurrence was zero whenever measured.
    settled = sums[_BINS // 16 :][sums[_BINS // 16 :, 0] > _EMPTY_BIN]
    scatter = np.hypot(scatter, _SLOW_BEATS * (settled[:, 1:] / settled[:, :1]).std(axis=0))
    unseen = max(1 - duration * scales.slowest, 0.0)
    if unseen:
        warnings.warn(
            f"long_time ran to t = {duration:.3g}, but H's weakest term may need "
            f"t = {1 / scales.slowest:.3g} to act. Its error allows for that; use exact on a "
            "shorter chain.",
            ShortRunWarning,
            stacklevel=2,
        )
    means, sizes = run.reaches.T
    errors = sizes * (scatter + _ROUNDING + unseen * (1 + np.abs(values)))
    return LongTime(tuple((means + sizes * values).tolist()), tuple(errors.tolist()), duration)


def long_time_cost(
    hamiltonian: Operator, state: State | None, operators: Sequence[Operator], duration: float
) -> Cost:
    """Estimate a run, for a duration in the unit of `limits.LONG_TIME`.

    Without the state, it is taken to be real and to reach every sector.
    """
    length, dimension = hamiltonian.length, hamiltonian.dimension
    size = choose_sector(hamiltonian, state).size if state else dimension**length
    size *= 2 if state and state.train.is_complex and not hamiltonian.train.is_complex else 1
    gflop, peak = limits.vector_cost(length, dimension, size, hamiltonian, duration)
    each = _MEASURING_CALLS + _MEASURING_FLOP * size
    terms = sum(len(operator.products or ()) for operator in operators)
    measuring = 1e-9 * duration * length * (len(operators) * each + terms * size) / _STRIDE
    return Cost(gflop + measuring + _PROGRAM_GFLOP * len(operators), peak)


class _Run:
    """The recurrence for one case. Each operator is measured in units of its size."""

    def __init__(
        self, layout: Layout, hamiltonian: Operator, width: float, operators: Sequence[Operator]
    ) -> None:
        from tadm_core.reference import _kernel  # numba is slow to load

        self._kernel, self._layout = _kernel, layout
        unit = layout.program(hamiltonian, 1 / width)
        self._buffers = _kernel.scratch(unit[0])
        centre, half = self._spectrum(unit)
        self.half_width = half * width
        self._twice = layout.program(hamiltonian, 2 / self.half_width, -2 * centre / half)
        self.reaches = np.array([reach(operator) for operator in operators]).reshape(-1, 2)
        self._operators = [
            layout.program(operator, 1 / (size or 1.0))
            for operator, size in zip(operators, self.reaches[:, 1], strict=True)
        ]

    def _apply(self, program: Program, source: Array, out: Array, kept: float = 0.0) -> None:
        self._kernel.apply(*program, self._buffers, source, out, np.float32(kept))

    def _spectrum(self, program: Program) -> tuple[float, float]:
        """The middle and half the width of an interval round the sector's levels, by Lanczos."""
        dot = self._kernel.dot
        now = np.random.default_rng(0).standard_normal(self._layout.size, np.float32)
        now /= np.float32(math.sqrt(dot(now, now)))
        other, diagonal, beside = np.zeros_like(now), list[float](), [0.0]
        while len(diagonal) < _LANCZOS_STEPS and (not diagonal or beside[-1] > 1e-5):
            self._apply(program, now, other, -beside[-1])
            diagonal.append(dot(now, other))
            other -= np.float32(diagonal[-1]) * now
            beside.append(math.sqrt(dot(other, other)))
            other /= np.float32(beside[-1] or 1.0)
            now, other = other, now
        low, high = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[[0, -1]]
        return float(low + high) / 2, float(high - low) / 2 * (1 + _MARGIN) + 1e-4

    def sums(
        self,
        count: int,
        name: str,
        resume: Mapping[str, Array] | None,
        observer: Callable[[LongTimeProgress], None] | None,
    ) -> Array:
        """Take `count` strides, and give ⟨v|v⟩ and each ⟨v|O|v⟩, summed over each bin."""
        dot, work = self._kernel.dot, np.zeros(self._layout.size, np.float32)
        if resume:
            done = int(resume["done"])
            now, before, sums = (np.array(resume[key]) for key in ("now", "before", "sums"))
        else:
            done, now, before = 0, self._layout.vector(), np.zeros_like(work)
            sums = np.zeros((_BINS, len(self._operators) + 1))
            self._apply(self._twice, now, before)
            before /= 2  # v₋₁ = v₁
        places = np.random.default_rng(0).integers(_STRIDE, size=count, dtype=np.uint8)
        between = max(min(_WORK_BETWEEN_REPORTS // (_STRIDE * len(work)), _BINS), 2)
        for stride in range(done, count):
            for step in range(_STRIDE):
                if step == places[stride]:
                    row, norm = sums[stride * _BINS // count], dot(now, now)
                    if not norm < 1.01:
                        raise FloatingPointError("long_time misjudged the width of the spectrum.")
                    row[0] += norm
                    for index, program in enumerate(self._operators, 1):
                        self._apply(program, now, work)
                        row[index] += dot(now, work)
                self._apply(self._twice, now, before, -1.0)
                now, before = before, now
            if observer and (stride + 1) % between == 0:
                saved = {"case": name, "done": stride + 1, "now": now, "before": before}
                arrays = {key: np.array(value) for key, value in (saved | {"sums": sums}).items()}
                observer(LongTimeProgress((stride + 1) * _STRIDE, (stride + 1) / count, arrays))
        return sums
