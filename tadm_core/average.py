"""`time_average`: one case, from the Hamiltonian and the target to the result."""

import math
import numbers
import time
from collections.abc import Callable, Mapping

import numpy as np

from tadm_core.errors import InputError
from tadm_core.methods import ladder, parse_method, why_not_applicable
from tadm_core.models.operator import Operator, check_visible
from tadm_core.models.state import State, check_same_chain
from tadm_core.networks.train import Array, Train
from tadm_core.result import Average
from tadm_core.solver.motion import motion
from tadm_core.solver.neighbour import solve_beside
from tadm_core.solver.objective import Objective
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.problem import Problem
from tadm_core.solver.progress import Progress, SweepState
from tadm_core.solver.resolution import warn_if_unresolved
from tadm_core.solver.sweeps import Rung, begin_rung, solve_rung

__all__ = ["time_average"]

_DEFAULTS = SolverOptions()


def time_average(
    hamiltonian: Operator,
    target: State | Operator,
    *,
    method: str = "mpo_T-",
    D: int = 32,
    tau: float = math.inf,
    options: SolverOptions = _DEFAULTS,
    start: Average | None = None,
    resume: Mapping[str, Array] | None = None,
    observer: Callable[[Progress], None] | None = None,
) -> Average:
    """The time average of a state or an operator under a Hamiltonian.

    Args:
        hamiltonian: A Hermitian operator.
        target: The initial state, or a Hermitian operator.
        method: "mpo_T-", "mpo_T+", "double_mps_T-" or "double_mps_T+".
        D: The bond dimension of M. It is reached through 4, 8, 16 and so on.
        tau: The averaging time, with weight exp(−|t|/τ)/2τ. A finite one needs a T− method.
        options: How to optimise and when to stop. With `target_q` the result's D can be smaller.
        start: The same case at a smaller D. Only the rungs above it are solved. If it is a rung
            of D's ladder, the result equals that of a single call to the bit. It may also be the
            same case at this D and another finite tau, which takes few sweeps to adapt.
        resume: A `Progress.snapshot()` of the same call, to continue from.
        observer: Called after each local update. An exception that it raises ends the solve.
    """
    began = time.perf_counter()
    rungs = ladder(D)
    _check_case(hamiltonian, target, method, tau, options)
    if start:
        _check_start(start, hamiltonian, target, method, tau, D)
        if start.tau == tau and start.q_tau >= options.target_q != math.inf:
            return start
    ansatz, plus = parse_method(method)
    case = motion(hamiltonian, target)

    if not case.rate:
        sizes = ansatz.physical_dimensions(hamiltonian.length, hamiltonian.dimension)
        zero = Train(tuple(np.eye(size, 1)[None] for size in sizes), -math.inf)
        rung, correction = Rung(zero, (), converged=True), zero
        q, q_tau, norm_ratio = math.inf, math.inf, 1.0
    else:
        check_visible(case.hamiltonian)
        objective = Objective(ansatz, hamiltonian, target, plus=plus, tau=tau)
        problem = objective.problem(use_symmetry=options.symmetry)
        began -= float(resume["seconds"]) if resume else 0.0
        if start and not objective.has_same_units(start._correction):
            start = None
        if start and start.tau != tau:
            train = Train(start._correction.tensors)
            rung = solve_beside(problem, train, start.history, options, resume, observer)
        else:
            state = _first_state(objective, problem, rungs, start, resume)
            rung = solve_rung(problem, state, options, observer)
        for bond in rungs[rungs.index(rung.history[-1].D) + 1 :]:
            if options.target_q < math.inf and objective.q_tau(rung.train) >= options.target_q:
                break
            began = time.perf_counter()
            state = begin_rung(problem, rung.train, bond, rung.history)
            rung = solve_rung(problem, state, options, observer)
        D = rung.history[-1].D
        correction = objective.correction(rung.train)
        q, q_tau = objective.q(rung.train), objective.q_tau(rung.train)
        norm_ratio = objective.norm_ratio(rung.train)
        warn_if_unresolved(case, plus, tau, objective.complete if problem.is_complete(D) else None)

    return Average(
        method=method,
        D=int(D),
        tau=float(tau),
        q=q,
        q_tau=q_tau,
        norm_ratio=norm_ratio,
        converged=rung.converged,
        seconds=time.perf_counter() - began,
        history=rung.history,
        options=options,
        hamiltonian=hamiltonian,
        target=target,
        _correction=correction,
    )


def _first_state(
    objective: Objective,
    problem: Problem,
    rungs: tuple[int, ...],
    start: Average | None,
    resume: Mapping[str, Array] | None,
) -> SweepState:
    """Where on the ladder the work begins."""
    if resume:
        state = SweepState.from_arrays(resume)
        _check_resume(state, problem.rhs, rungs)
        return state
    if start:
        first = next(bond for bond in rungs if bond > start.D)
        return begin_rung(problem, Train(start._correction.tensors), first, start.history)
    return begin_rung(problem, objective.first_guess(rungs[0]), rungs[0], ())


def _check_case(
    hamiltonian: object, target: object, method: str, tau: object, options: object
) -> None:
    if not isinstance(hamiltonian, Operator) or not isinstance(target, State | Operator):
        raise InputError(
            f"Got a {type(hamiltonian).__name__} and a {type(target).__name__}. Pass the "
            "Hamiltonian as an Operator, then the target as a State or an Operator."
        )
    if not isinstance(options, SolverOptions):
        raise InputError(f"The options are {options!r}. Pass SolverOptions(...).")
    if not isinstance(tau, numbers.Real) or not float(tau) > 0:
        raise InputError(f"tau is {tau!r}. Give a positive time, or math.inf.")
    check_same_chain(hamiltonian, target)
    pure = isinstance(target, State) and target.pure
    if reason := why_not_applicable(method, pure=pure, tau=float(tau)):
        raise InputError(reason)
    for name, operator in (("Hamiltonian", hamiltonian), ("operator", target)):
        if isinstance(operator, Operator) and not operator.is_hermitian():
            raise InputError(f"The {name} is not Hermitian. Add the conjugate of each term.")


def _check_start(
    start: Average, hamiltonian: Operator, target: State | Operator, method: str, tau: float, D: int
) -> None:
    mine = (hamiltonian.fingerprint(), target.fingerprint(), method)
    theirs = (start.hamiltonian.fingerprint(), start.target.fingerprint(), start.method)
    is_beside = start.D == D and max(start.tau, tau) < math.inf
    if mine != theirs or not (start.D < D if start.tau == tau else is_beside):
        raise InputError(
            "start must be the average of the same Hamiltonian, target, method and tau "
            f"at a bond dimension below {D}, or at D = {D} and another finite tau. "
            "Leave it out to begin anew."
        )


def _check_resume(state: SweepState, rhs: Train, rungs: tuple[int, ...]) -> None:
    sizes = [[tensor.shape[1] for tensor in tensors] for tensors in (state.tensors, rhs.tensors)]
    if sizes[0] != sizes[1] or state.D not in rungs:
        raise InputError("The snapshot is of another case. Leave resume out to begin anew.")
