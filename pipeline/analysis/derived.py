"""Adds to a cube what follows from its records: resolved times, estimates and answers."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pipeline.analysis.records import Index, records_in, settings_in
from pipeline.analysis.slices import ROUTE
from pipeline.store.cube import free_name
from pipeline.store.manifest import UNLISTED, Where, describe
from pipeline.store.status import ANSWER_WARNINGS
from tadm_core.answers.ledger import Evidence
from tadm_core.answers.strategy import shortfall_note
from tadm_core.answers.verdict import Verdict
from tadm_core.extrapolation import Estimate
from tadm_core.routes import ROUTES
from tadm_core.routes._ladders import OperatorSolve, Solve, ladder_of
from tadm_core.routes.state_ladder import StateLadder

__all__ = ["with_derived"]

_BAR = "holds the exact value in about nine cases out of ten"
_TIME = "roughly the time over which this rung has averaged"
_TEXTS = {
    "resolved_time": ("resolved time of the averaged state", _TIME),
    "operator_resolved_time": ("resolved time of the averaged operator", _TIME),
    "estimate": ("expectation value for D to infinity", "<rho_bar|O> extrapolated from the rungs"),
    "estimate_error": ("error bar of the estimate", "widened where a check contradicts it"),
    "estimate_note": ("why there is no estimate", "empty where there is one"),
    "norm_ratio_estimate": ("norm ratio for D to infinity", "extrapolated from the rungs"),
    "norm_ratio_estimate_error": ("error bar of the estimated norm ratio", _BAR),
    "answer": ("answer", "the time average of <O>: the best value from all routes"),
    "answer_error": ("error bar of the answer", _BAR),
    "answer_route": ("route of the answer", "what it rests on"),
    "answer_check": ("check of the answer", "exact, confirmed, contradicted or unchecked"),
    "answer_note": ("note on the answer", "a contradiction, a plateau, or why there is no answer"),
    "answer_time": ("time of the answer", "up to which it is known to hold; at most tau"),
    "route_value": ("value by each route", "NaN where a route has no opinion"),
    "route_error": ("error bar by each route", _BAR),
    "route_weight": ("weight of each route", "its share in the answer"),
}


def with_derived(
    cube: xr.Dataset, shortfalls: Sequence[tuple[Where, float]] = (), *, widen: bool = True
) -> xr.Dataset:
    """Replace any earlier derived variables. Without `widen`, no check acts on an estimate.

    `shortfalls` are the cases whose budget has reached no answer, with the budget that each needs.
    """
    if f"{UNLISTED}D" in cube.dims:
        whole = with_derived(_with_unlisted_rungs(cube), shortfalls, widen=widen)
        names = [name for name in (free_name(n, cube.coords) for n in _TEXTS) if name in whole]
        derived = whole[names].reindex(D=cube["D"])
        return cube.drop_dims(f"{UNLISTED}D").assign(derived).assign_attrs(whole.attrs)
    cases = [dim for dim in cube["norm_ratio"].dims if dim not in ("method", "D")]
    dims = [*cases, "operator"]
    found = [records_in(cube, record, dims) for record in dict.fromkeys(r.record for r in ROUTES)]
    evidence = {
        index: Evidence(chain, (record for each in found for record in each[index]), ROUTES)
        for index, chain in settings_in(cube, dims).items()
    }
    verdicts, warnings = _with_notes(cube, dims, evidence, shortfalls)
    variables = dict(_resolved_times(cube))
    variables |= _estimates(cube, dims, [*evidence.values()], widen) | _purities(cube, cases)
    variables |= _answers(cube, dims, verdicts)
    cube = _with_routes(cube, dims, [*evidence.values()], variables)
    for name, variable in variables.items():
        variable.attrs = dict(zip(("long_name", "definition"), _TEXTS[name], strict=True))
    earlier = set(cube.attrs.get(ANSWER_WARNINGS, "").splitlines())
    lines = [line for line in cube.attrs["warnings"].splitlines() if line not in earlier]
    attrs = {"warnings": "\n".join(lines + warnings), ANSWER_WARNINGS: "\n".join(warnings)}
    named = {free_name(name, cube.coords): variable for name, variable in variables.items()}
    return cube.assign(named).assign_attrs(attrs)


def _with_unlisted_rungs(cube: xr.Dataset) -> xr.Dataset:
    numbers = cube.drop_vars(
        [name for name, data in cube.data_vars.items() if data.dtype.kind != "f"]
    )
    names = {n: n.removeprefix(UNLISTED) for n in map(str, numbers.variables) if UNLISTED in n}
    lower = numbers[list(names)].rename(names)
    bonds = np.union1d(cube["D"], lower["D"])
    whole, lower = (part.reindex(D=bonds) for part in (numbers.drop_dims(f"{UNLISTED}D"), lower))
    return whole.assign({name: whole[name].fillna(lower[name]) for name in lower.data_vars})


def _variable(cube: xr.Dataset, dims: Sequence[Hashable], values: Any, kind: type) -> xr.Variable:
    return xr.Variable(dims, np.array(values, kind).reshape([cube.sizes[dim] for dim in dims]))


def _resolved_times(cube: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    """A time is NaN until the scales are there, as in a folder that the first release wrote."""
    for record in (each for each in (Solve, OperatorSolve) if f"{each.prefix}q" in cube):
        dims = cube[f"{record.prefix}q"].dims
        solves, chains = records_in(cube, record, dims), settings_in(cube, dims)
        times = [solves[i][0].time(c.tau) if solves[i] else math.nan for i, c in chains.items()]
        yield f"{record.prefix}resolved_time", _variable(cube, dims, times, float)


def _fields(
    cube: xr.Dataset, dims: Sequence[Hashable], name: str, found: Sequence[Estimate]
) -> dict[str, xr.Variable]:
    return {
        name: _variable(cube, dims, [each.value for each in found], float),
        f"{name}_error": _variable(cube, dims, [each.error for each in found], float),
    }


def _purities(cube: xr.Dataset, cases: Sequence[Hashable]) -> dict[str, xr.Variable]:
    solves, methods = records_in(cube, Solve, cases), cube["method"].to_numpy().tolist()
    found = [
        ladder_of(solves[index], method, chain).purity()
        for index, chain in settings_in(cube, cases).items()
        for method in methods
    ]
    return _fields(cube, [*cases, "method"], "norm_ratio_estimate", found)


def _estimates(
    cube: xr.Dataset, dims: Sequence[Hashable], evidence: Sequence[Evidence], widen: bool
) -> dict[str, xr.Variable]:
    route, methods, found = StateLadder(), cube["method"].to_numpy().tolist(), []
    for each in evidence:
        for method in methods:
            own = route.estimate(each.of(route), method, each.setting)
            found.append(route.checked(own, each.opinions, each.setting) if widen else own)
    notes = _variable(cube, [*dims, "method"], [each.reason for each in found], str)
    return _fields(cube, [*dims, "method"], "estimate", found) | {"estimate_note": notes}


def _with_notes(
    cube: xr.Dataset,
    dims: Sequence[Hashable],
    evidence: Mapping[Index, Evidence],
    shortfalls: Sequence[tuple[Where, float]],
) -> tuple[list[Verdict], list[str]]:
    """Give the verdicts and their warnings. A budget that is too small is told once for a case."""
    axes = {str(dim): cube[dim].to_numpy().tolist() for dim in dims}
    if "L" in axes:  # it is of floats if one length is infinite
        axes["L"] = [length if math.isinf(length) else int(length) for length in axes["L"]]
    needed = {describe(where): seconds for where, seconds in shortfalls}
    verdicts, warnings = [], dict[str, None]()
    for index, each in evidence.items():
        found, where = each.verdict, {a: axes[a][i] for a, i in zip(axes, index, strict=True)}
        if not math.isnan(found.value):
            warnings |= {f"answer {describe(where)}: {found.note}": None} if found.note else {}
        elif (case := describe({a: v for a, v in where.items() if a != "operator"})) in needed:
            found = replace(found, note=shortfall_note(needed[case]))
            warnings[f"answer {case}: {found.note}"] = None
        verdicts.append(found)
    return verdicts, [*warnings]


def _answers(
    cube: xr.Dataset, dims: Sequence[Hashable], verdicts: Sequence[Verdict]
) -> dict[str, xr.Variable]:
    kinds = {"error": float, "route": str, "check": str, "note": str, "time": float}
    return {"answer": _variable(cube, dims, [each.value for each in verdicts], float)} | {
        f"answer_{name}": _variable(cube, dims, [kind(getattr(v, name)) for v in verdicts], kind)
        for name, kind in kinds.items()
    }


def _with_routes(
    cube: xr.Dataset,
    dims: Sequence[Hashable],
    evidence: Sequence[Evidence],
    variables: dict[str, xr.Variable],
) -> xr.Dataset:
    """Add what each route says to `variables`, and give the cube with the routes' axes."""
    ids = list(dict.fromkeys(name for route in ROUTES for name in route.ids))
    table = np.zeros((3, len(evidence), len(ids)))
    table[:2] = math.nan
    for row, each in enumerate(evidence):
        extra = each.setting.facts.state_error if each.setting.facts else 0.0
        unheard = [replace(opinion, error=opinion.error + extra) for opinion in each.opinions]
        for opinion in reversed([*each.verdict.weights, *unheard]):  # the most trusted stays
            table[:2, row, ids.index(opinion.route)] = opinion.value, opinion.error
        for opinion, weight in each.verdict.weights.items():
            table[2, row, ids.index(opinion.route)] += weight
    axis = free_name(ROUTE, dims)
    texts = {"long_name": "route", "definition": "a way to the time average, by its stable id"}
    cube = cube.drop_dims(axis, errors="ignore").assign_coords({axis: (axis, np.array(ids), texts)})
    for own in (r.record.axis for r in ROUTES if r.record.axis and r.record.axis.name in cube.dims):
        texts = {"long_name": own.long_name, "definition": own.definition}
        cube = cube.assign_coords(
            {own.name: (own.name, cube[own.name].to_numpy().astype(int), texts)}
        )
    for name, data in zip(("route_value", "route_error", "route_weight"), table, strict=True):
        variables[name] = _variable(cube, [*dims, axis], data, float)
    return cube
