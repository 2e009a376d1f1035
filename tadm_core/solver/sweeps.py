"""The sweep engine: minimise a `Problem` at one bond dimension. It knows no physics.

A sweep runs from the centre to the left end and back, then to the right end and back. If the
problem is symmetric, the new left half is mirrored instead. That is accepted if it beats the M
that the sweep began with; otherwise the sweep goes on into the right half.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from tadm_core.networks.train import Train
from tadm_core.solver.growth import Growth, move_centre
from tadm_core.solver.local import DIRECT_SIZE, LocalResult, Schedule, improve
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.preconditioners import PRECONDITIONERS, complete_inverse
from tadm_core.solver.problem import Problem
from tadm_core.solver.progress import Progress, Sweep
from tadm_core.solver.workspace import Workspace

__all__ = ["Rung", "begin_rung", "solve_rung"]

_SHARE = 0.05
"""Conjugate gradients stop after a step that adds less than this share to their gain."""
_FLAT = 0.05
"""Changes of smaller relative curvature than this call for a preconditioner."""
_ROUNDING = 1e-15
"""Gains below this are rounding; the objective starts at 1."""


@dataclass(frozen=True, slots=True)
class Rung:
    """The result at one bond dimension."""

    train: Train
    """M, canonical about its middle site."""
    history: tuple[Sweep, ...]
    """The sweeps of this rung and of all before it."""
    converged: bool


def begin_rung(problem: Problem, start: Train, D: int, history: tuple[Sweep, ...]) -> Progress:
    """Start from a train that is canonical about its middle site; its scale does not matter."""
    objective = history[-1].objective if history else 1.0
    return Progress(D, tuple(problem.to_layout(start)), history, objective, objective)


def solve_rung(
    problem: Problem,
    progress: Progress,
    options: SolverOptions,
    observer: Callable[[Progress], None] | None = None,
) -> Rung:
    """Sweep until the stopping rule is met or the budget is spent."""
    return _Sweeper(problem, progress, options, observer).run()


class _Sweeper:
    def __init__(
        self,
        problem: Problem,
        progress: Progress,
        options: SolverOptions,
        observer: Callable[[Progress], None] | None,
    ) -> None:
        self._problem, self._now, self._options = problem, progress, options
        self._observer = observer
        self._began = time.perf_counter() - progress.seconds
        self._workspace = Workspace(problem, progress.tensors)
        self._most = problem.full_bonds(progress.D)
        self._complete = self._most == problem.full_bonds(progress.D + 1)
        self._preconditioners = {name: make(problem) for name, make in PRECONDITIONERS.items()}
        centre, last = problem.centre, len(progress.tensors) - 1
        self._path = [*range(centre, 0, -1), *range(last), *range(last, centre - 1, -1)]
        """The sites of one sweep; it ends at the centre, where the next one begins."""

    def run(self) -> Rung:
        while True:
            self._sweep()
            now = self._now
            history = (*now.history, Sweep(now.D, now.objective, self._seconds()))
            train = self._problem.from_layout(now.tensors)
            converged = self._has_converged(train)
            if converged or now.sweep >= self._options.max_sweeps:
                return Rung(train, history, converged)
            self._now = replace(
                self._now,
                history=history,
                sweep=now.sweep + 1,
                position=0,
                ill_conditioned=now.ill_conditioned or now.flat_gain > now.gain / 2,
                gain=0.0,
                flat_gain=0.0,
            )

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _sweep_start(self) -> float:
        return self._now.history[-1].objective if self._now.history else 1.0

    def _last_gain(self) -> float:
        """What the sweep before this one gained: the scale of what is worth computing."""
        before, after = [1.0, 1.0, *(sweep.objective for sweep in self._now.history[-2:])][-2:]
        return max(before - after, 0.0)

    def _has_converged(self, train: Train) -> bool:
        now, tolerance = self._now, self._options.tolerance
        gain = self._sweep_start() - now.objective
        if gain <= _ROUNDING or self._complete:
            return True
        if gain > tolerance * min(now.rung_start - now.objective, now.remaining):
            return False
        self._now = replace(now, remaining=self._problem.remaining(train, now.objective))
        return gain <= tolerance * self._now.remaining

    def _sweep(self) -> None:
        if self._complete:
            self._solve_complete()
            return
        path, turn = self._path, 2 * self._problem.centre
        while self._now.position < len(path) - 1:
            position = self._now.position
            objective = self._improve(self._workspace, path[position]).objective
            is_trial = bool(self._problem.parity) and position < turn
            if self._problem.parity and position == turn and self._mirror():
                self._advance(len(path) - 1, self._now.objective)
                return
            move_centre(self._workspace, path[position], path[position + 1], self._growth())
            self._advance(position + 1, self._now.objective if is_trial else objective)

    def _advance(self, position: int, objective: float) -> None:
        if not math.isfinite(objective):
            raise FloatingPointError("The objective is no longer a finite number.")
        self._now = replace(
            self._now,
            tensors=tuple(self._workspace.tensors),
            objective=objective,
            step=self._now.step + 1,
            position=position,
            seconds=self._seconds(),
        )
        if self._observer:
            self._observer(self._now)

    def _mirror(self) -> bool:
        mirrored = self._workspace.mirrored()
        objective = self._improve(mirrored, self._problem.centre, thorough=True).objective
        if objective > self._sweep_start() + _ROUNDING:
            return False
        mirrored.symmetrise_centre()
        self._workspace = mirrored
        self._now = replace(self._now, objective=objective)
        return True

    def _growth(self) -> Growth:
        now = self._now
        most = self._most[max(self._path[now.position : now.position + 2])]
        least = most if self._options.growth == "random" else max(2, now.D // 4)
        threshold = math.sqrt(1e-6 * max(self._last_gain(), _ROUNDING))
        return Growth(most, least, threshold, (self._options.seed, now.D, now.step))

    def _improve(self, workspace: Workspace, site: int, thorough: bool = False) -> LocalResult:
        now, options = self._now, self._options
        name = options.preconditioner
        if name == "auto":
            name = "frequency" if now.ill_conditioned or thorough else "none"
        schedule = Schedule(
            options.local_steps * (3 if thorough else 1),
            _SHARE / 100 if thorough else _SHARE,
            0.0 if thorough else _SHARE * self._last_gain() / len(self._path) / 10,
            options.single_precision,
        )
        tensor = workspace.tensors[site]
        recycled = None if thorough else now.directions.get(now.position)
        result = improve(
            workspace.local_operator(site),
            workspace.local_rhs(site),
            tensor,
            schedule,
            partial(self._preconditioners[name], workspace, site),
            recycled if recycled is not None and recycled.shape == tensor.shape else None,
        )
        workspace.put(site, result.tensor)
        if tensor.size > DIRECT_SIZE and not thorough:
            flat_gain = now.flat_gain + result.gain * (result.curvature < _FLAT)
            self._now = replace(now, gain=now.gain + result.gain, flat_gain=flat_gain)
            if options.overarching and result.last_direction is not None:
                directions = {**now.directions, now.position: result.last_direction}
                self._now = replace(self._now, directions=directions)
        return result

    def _solve_complete(self) -> None:
        """M can hold any vector: fill all bonds, and the centre alone is the whole problem."""
        if self._now.step:
            return
        workspace, centre = self._workspace, self._problem.centre
        for position, (site, neighbour) in enumerate(zip(self._path, self._path[1:], strict=False)):
            most = self._most[max(site, neighbour)]
            growth = Growth(most, most, 0.0, (self._options.seed, self._now.D, position))
            move_centre(workspace, site, neighbour, growth)
        result = improve(
            workspace.local_operator(centre),
            workspace.local_rhs(centre),
            0 * workspace.tensors[centre],
            Schedule(self._options.local_steps, 1e-20, 1e-28, single_precision=False),
            partial(complete_inverse, workspace, centre),
        )
        workspace.put(centre, result.tensor)
        self._advance(0, result.objective)
