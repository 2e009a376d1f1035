"""A rung that starts from the solution at another averaging time and the same D."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from tadm_core.errors import InputError
from tadm_core.networks.train import Array, Train
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.problem import Problem
from tadm_core.solver.progress import Progress, Sweep, SweepState
from tadm_core.solver.sweeps import Rung, begin_rung, solve_rung
from tadm_core.solver.workspace import Workspace

__all__ = ["solve_beside"]


def solve_beside(
    problem: Problem,
    train: Train,
    history: tuple[Sweep, ...],
    options: SolverOptions,
    resume: Mapping[str, Array] | None,
    observer: Callable[[Progress], None] | None,
) -> Rung:
    """`train` and `history` are the neighbour's.

    The sweeps stop where the neighbour's rung would have, since its gain counts as theirs. Its
    lower rungs stay in the history, shifted so that this one shows the same gain.
    """
    last = history[-1]
    below = [sweep for sweep in history if sweep.D < last.D]
    problem = replace(problem, ill_conditioned=last.ill_conditioned)
    state = begin_rung(problem, train, last.D, ())
    if resume:
        sizes, state = [t.shape[1] for t in state.tensors], SweepState.from_arrays(resume)
        if state.D != last.D or sizes != [t.shape[1] for t in state.tensors]:
            raise InputError("The snapshot is of another case. Leave resume out to begin anew.")
    else:
        state.objective = Workspace(problem, state.tensors).objective(problem.centre)[0]
        gain = (below[-1].objective if below else 1.0) - last.objective
        state.rung_start, state.escaped = state.objective + gain, True
    rung = solve_rung(problem, state, options, observer)
    shift = rung.history[-1].objective - last.objective
    shifted = (replace(sweep, objective=sweep.objective + shift) for sweep in below)
    return replace(rung, history=(*shifted, *rung.history))
