"""The sweep engine: minimise a `Problem` at one bond dimension. It knows no physics.

A sweep runs from the centre to the left end and back, then to the right end and back.

If the problem is symmetric, the pass over the left half is a trial, and its mirror image stands in
for the right half. Both halves may then have mended the same fault and overshot. So the trial is
accepted only if it beats the M that the sweep began with; if not, the next takes shorter steps.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from tadm_core.networks.algebra import mirror
from tadm_core.networks.contractions import keep_buffers
from tadm_core.networks.train import Train
from tadm_core.solver.growth import Growth, move_centre
from tadm_core.solver.local import Schedule, improve
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.preconditioners import PRECONDITIONERS, complete_inverse
from tadm_core.solver.problem import Problem
from tadm_core.solver.progress import Progress, Sweep
from tadm_core.solver.workspace import Workspace

__all__ = ["Rung", "begin_rung", "solve_rung"]

_SHARE = 0.15
_ILL_CONDITIONED_SHARE = 0.05
"""Conjugate gradients stop after a step that adds less than this share to their gain."""
_FLAT = 0.2
"""Changes of smaller relative curvature than this call for a preconditioner."""
_ROUNDING = 1e-15
"""Gains below this are rounding; the objective starts at 1."""
_SHORTEST_STRIDE = 0.1
"""When even steps this short are refused, nothing more is to be gained."""


@dataclass(frozen=True, slots=True)
class Rung:
    """The result at one bond dimension."""

    train: Train
    """M, canonical about its middle site."""
    history: tuple[Sweep, ...]
    """The sweeps of this rung and of all before it."""
    converged: bool


def begin_rung(problem: Problem, start: Train, D: int, history: tuple[Sweep, ...]) -> Progress:
    """Start from a train that is canonical about its middle site."""
    objective = history[-1].objective if history else 1.0
    tensors = problem.to_layout(start)
    if problem.parity:
        tensors = Workspace(problem, tensors).mirrored().tensors
    return Progress(D, tuple(tensors), tensors[problem.centre], history, objective, objective)


def solve_rung(
    problem: Problem,
    progress: Progress,
    options: SolverOptions,
    observer: Callable[[Progress], None] | None = None,
) -> Rung:
    """Sweep until the stopping rule is met or the budget is spent."""
    keep_buffers()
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
        self._round_trip = [*range(centre, 0, -1), *range(last), *range(last, centre - 1, -1)]
        self._path = self._round_trip[: 2 * centre + 1] if problem.parity else self._round_trip

    def run(self) -> Rung:
        while True:
            if self._complete:
                self._solve_complete()
            else:
                self._sweep()
            now = self._now
            is_flat = self._is_ill_conditioned() or now.flat_gain > now.gain / 2
            history = (*now.history, Sweep(now.D, now.objective, self._seconds(), is_flat))
            train = self._problem.from_layout(now.tensors)
            converged = self._has_converged(train)
            if converged or now.sweep >= self._options.max_sweeps:
                return Rung(train, history, converged)
            self._now = replace(
                self._now,
                accepted_centre=now.tensors[self._problem.centre],
                history=history,
                sweep=now.sweep + 1,
                position=0,
                stride=min(1.0, now.stride * (1.2 if self._sweep_gain() > 0 else 0.5)),
                gain=0.0,
                flat_gain=0.0,
            )

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _is_ill_conditioned(self) -> bool:
        history = self._now.history
        return history[-1].ill_conditioned if history else self._problem.ill_conditioned

    def _sweep_gain(self) -> float:
        now = self._now
        return (now.history[-1].objective if now.history else 1.0) - now.objective

    def _last_gain(self) -> float:
        """What the last sweep that gained anything gained: the scale of what is worth computing."""
        after = -math.inf
        for sweep in reversed(self._now.history):
            if sweep.objective > after > -math.inf:
                return sweep.objective - after
            after = sweep.objective
        return 0.0

    def _has_converged(self, train: Train) -> bool:
        now, tolerance = self._now, self._options.tolerance
        gain = self._sweep_gain() / now.stride
        if self._complete:
            return True
        if gain <= _ROUNDING:
            was_refused = self._problem.parity and now.gain > _ROUNDING
            return not was_refused or now.stride / 2 < _SHORTEST_STRIDE
        # An overshoot can leave a small gain too, while the local steps still find much.
        gain = max(gain, now.gain)
        if gain > tolerance * min(now.rung_start - now.objective, now.remaining):
            return False
        self._now = replace(now, remaining=self._problem.remaining(train, now.objective))
        return gain <= tolerance * self._now.remaining

    def _sweep(self) -> None:
        path, is_trial = self._path, bool(self._problem.parity)
        for position in range(self._now.position, len(path) - 1):
            objective = self._improve(path[position])
            move_centre(self._workspace, path[position], path[position + 1], self._growth())
            self._advance(self._now.objective if is_trial else objective)
        if is_trial and self._now.position < len(path):
            self._advance(self._judge_trial())

    def _advance(self, objective: float) -> None:
        self._now = replace(
            self._now,
            tensors=tuple(self._workspace.tensors),
            objective=objective,
            step=self._now.step + 1,
            position=self._now.position + 1,
            seconds=self._seconds(),
        )
        if self._observer:
            self._observer(self._now)

    def _judge_trial(self) -> float:
        """Mirror the new left half, or go back to the M before it. Returns the objective."""
        now, centre = self._now, self._problem.centre
        self._improve(centre)
        self._workspace = self._workspace.mirrored()
        objective = self._improve(centre, thorough=True)
        if objective <= now.objective:
            self._workspace.symmetrise_centre()
            return objective
        right = Train(now.tensors[centre + 1 :])
        before = (*mirror(right).tensors, now.accepted_centre, *right.tensors)
        self._workspace = Workspace(self._problem, before)
        return now.objective

    def _growth(self) -> Growth:
        now = self._now
        most = self._most[max(self._path[now.position : now.position + 2])]
        least = most if self._options.growth == "random" else max(2, now.D // 4)
        threshold = math.sqrt(1e-6 * max(self._last_gain(), _ROUNDING))
        return Growth(most, least, threshold, (self._options.seed, now.D, now.step))

    def _improve(self, site: int, thorough: bool = False) -> float:
        """Update one tensor and return the objective. The centre of a trial is done thoroughly."""
        now, options, workspace = self._now, self._options, self._workspace
        name = options.preconditioner
        if name == "auto":
            name = "frequency" if self._is_ill_conditioned() or thorough else "none"
        share = _ILL_CONDITIONED_SHARE if self._is_ill_conditioned() else _SHARE
        negligible = share * self._last_gain() / len(self._path) / 10
        schedule = Schedule(
            options.local_steps, share, negligible, now.stride, options.single_precision
        )
        if thorough:
            schedule = replace(
                schedule, max_steps=4 * options.local_steps, share=share**4, stride=1.0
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
        if not thorough:
            is_flat = result.curvature < _FLAT
            directions = now.directions
            if options.overarching and result.last_direction is not None:
                directions = {**directions, now.position: result.last_direction}
            gain, flat_gain = now.gain + result.gain, now.flat_gain + result.gain * is_flat
            self._now = replace(now, gain=gain, flat_gain=flat_gain, directions=directions)
        return result.objective

    def _solve_complete(self) -> None:
        """M can hold any vector: fill all bonds, and the centre alone is the whole problem."""
        if self._now.step:
            return
        workspace, centre = self._workspace, self._problem.centre
        for position, (site, neighbour) in enumerate(pairwise(self._round_trip)):
            most = self._most[max(site, neighbour)]
            growth = Growth(most, most, 0.0, (self._options.seed, self._now.D, position))
            move_centre(workspace, site, neighbour, growth)
        result = improve(
            replace(workspace.local_operator(centre), ridge=0.0),
            workspace.local_rhs(centre),
            0 * workspace.tensors[centre],
            Schedule(self._options.local_steps, 1e-20, 1e-28, 1.0, single_precision=False),
            partial(complete_inverse, workspace, centre),
        )
        workspace.put(centre, result.tensor)
        self._advance(result.objective)
