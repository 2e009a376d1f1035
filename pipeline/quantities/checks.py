"""The rows for the checks: what is decided outright, and the same case on fewer sites."""

from dataclasses import asdict
from typing import Any

from pipeline.quantities.rows import LADDERS_OF_OPERATORS, SITES, Case, Row, Subject
from pipeline.store.manifest import Variable
from tadm_core.checks.outright import Outright
from tadm_core.checks.short import ShortChains
from tadm_core.timescales import scales

__all__ = ["ROWS"]

_CHECKS = Subject("checks", ("tau", "state"))

_FACTS = {
    "route": (
        "what decides the value outright",
        "0 nothing, 1 a stationary state, 2 symmetry or conservation, 3 free fermions",
    ),
    "value": ("value decided outright", "the initial value where nothing decides it"),
    "error": ("error of the decided value", "rounding, and modes too close to tell apart"),
    "initial": ("initial value", "<rho_0|O>"),
    "mean": ("mean eigenvalue of the operator", "tr O / tr 1"),
    "size": ("size of the operator", "all its eigenvalues lie within this of their mean"),
    "far": ("imbalance round the operator", "of energy or conserved spin, against the chain"),
    "energy": ("typical energy of a site", "root of tr H^2 / (L tr 1), without H's constant"),
    "slowest": ("slowest local rate", "H's weakest coupling, squared, over its strongest"),
}
_SAMPLE = {
    "sites": ("sites of the short chain", "0 if the case cannot be cut to this size"),
    "value": ("time average on the short chain", "of the operator's counterpart there"),
    "error": ("error on the short chain", "of the computation, not for the finite size"),
    "windows": ("kind of short chain", "1 for windows round the operator, 0 for a shortened chain"),
    "duration": ("time averaged on the short chain", "infinite for exact diagonalisation"),
    "merged": (
        "degeneracy on the short chain",
        "weight of the state in levels that count as equal",
    ),
}
_SCALES = {
    "rate": ("initial rate of change", "|[H, target]| / |target|; 0 for a stationary target"),
    "typical": ("typical frequency", "root-mean-square eigenvalue of [H, .]"),
}


def _variables(row: str, fields: dict[str, tuple[str, str]]) -> tuple[Variable, ...]:
    return tuple(Variable(f"{row}_{field}", field, *texts) for field, texts in fields.items())


def _outright(case: Case) -> dict[str, Any]:
    outright = case.once(Outright, lambda: Outright(case.hamiltonian, case.state))
    return asdict(outright.facts(case.operator, case.tau))


def _short(case: Case) -> dict[str, Any]:
    chains = case.once(
        ShortChains,
        lambda: ShortChains(case.hamiltonian, case.state, case.tau, pure=case.state.pure),
    )
    operators, index = case.all_operators()
    return asdict(case.once(case.level, lambda: chains.samples(operators, case.level))[index])


ROWS = (
    Row(
        "scales",
        "check",
        _CHECKS,
        _variables("scales", _SCALES),
        lambda case: asdict(scales(case.hamiltonian, case.state)),
    ),
    Row(
        "operator_scales",
        "check",
        Subject("operator_scales", ()),
        _variables("operator_scales", _SCALES),
        lambda case: asdict(scales(case.hamiltonian, case.operator)),
        when=(LADDERS_OF_OPERATORS,),
        axes=("operator",),
    ),
    Row(
        "outright", "check", _CHECKS, _variables("outright", _FACTS), _outright, axes=("operator",)
    ),
    Row(
        "short",
        "check",
        _CHECKS,
        _variables("short", _SAMPLE),
        _short,
        axes=("operator", SITES),
        unbounded=("duration",),
    ),
)
