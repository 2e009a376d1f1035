"""Adds to a cube what follows from its records: resolved times, estimates and answers."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pipeline.analysis.evidence import Reader
from pipeline.analysis.slices import own, spread
from pipeline.store.cube import free_name
from pipeline.store.manifest import UNLISTED, describe
from tadm_core.answers.verdict import Answer, checked, verdict
from tadm_core.extrapolation import Estimate
from tadm_core.timescales import Scales, resolved_time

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
}


def with_derived(cube: xr.Dataset, *, widen: bool = True) -> xr.Dataset:
    """Earlier derived variables are replaced. Without `widen`, no check acts on an estimate."""
    if f"{UNLISTED}D" in cube.dims:
        whole = with_derived(_with_unlisted_rungs(cube), widen=widen)
        names = [name for name in (free_name(n, cube.coords) for n in _TEXTS) if name in whole]
        derived = whole[names].reindex(D=cube["D"])
        return cube.drop_dims(f"{UNLISTED}D").assign(derived).assign_attrs(whole.attrs)
    prefixes = [prefix for prefix in ("", "operator_") if f"{prefix}q" in cube]
    cube = _assign(cube, {f"{p}resolved_time": _resolved_times(cube, p) for p in prefixes})
    reader = Reader(cube)
    purities: list[Estimate] = []
    means: list[Estimate] = []
    answers: list[Answer] = []
    for case in np.ndindex(reader.shape):
        ladders = reader.ladders(case)
        purities += (ladder.purity() for ladder in ladders)
        for evidence in reader.evidence(case, ladders):
            answers.append(verdict(evidence))
            found = [each.expectation(values, evidence.facts) for each, values in evidence.ladders]
            means += checked(found, evidence) if widen else found

    def of(results: Sequence[Any], field: str, *inner: Hashable) -> xr.Variable:
        dims, kind = [*reader.dims, *inner], float if field in ("value", "error") else str
        data = np.array([getattr(result, field) for result in results], kind)
        return xr.Variable(dims, data.reshape([cube.sizes[dim] for dim in dims]))

    variables = {
        "estimate": of(means, "value", "operator", "method"),
        "estimate_error": of(means, "error", "operator", "method"),
        "estimate_note": of(means, "reason", "operator", "method"),
        "norm_ratio_estimate": of(purities, "value", "method"),
        "norm_ratio_estimate_error": of(purities, "error", "method"),
        "answer": of(answers, "value", "operator"),
        **{f"answer_{f}": of(answers, f, "operator") for f in ("error", "route", "check", "note")},
    }
    lines = [line for line in cube.attrs["warnings"].splitlines() if not line.startswith("answer ")]
    dims = variables["answer"].dims
    for index, answer in zip(np.ndindex(variables["answer"].shape), answers, strict=True):
        if answer.note and not math.isnan(answer.value):
            where = {str(dim): cube[dim].to_numpy()[i] for dim, i in zip(dims, index, strict=True)}
            lines.append(f"answer {describe(where)}: {answer.note}")
    return _assign(cube, variables).assign_attrs(warnings="\n".join(lines))


def _with_unlisted_rungs(cube: xr.Dataset) -> xr.Dataset:
    numbers = cube.drop_vars(
        [name for name, data in cube.data_vars.items() if data.dtype.kind != "f"]
    )
    names = {n: n.removeprefix(UNLISTED) for n in map(str, numbers.variables) if UNLISTED in n}
    lower = numbers[list(names)].rename(names)
    bonds = np.union1d(cube["D"], lower["D"])
    whole, lower = (part.reindex(D=bonds) for part in (numbers.drop_dims(f"{UNLISTED}D"), lower))
    return whole.assign({name: whole[name].fillna(lower[name]) for name in lower.data_vars})


def _assign(cube: xr.Dataset, variables: dict[str, xr.Variable]) -> xr.Dataset:
    for name, variable in variables.items():
        variable.attrs = dict(zip(("long_name", "definition"), _TEXTS[name], strict=True))
    return cube.assign({free_name(name, cube.coords): v for name, v in variables.items()})


def _resolved_times(cube: xr.Dataset, prefix: str) -> xr.Variable:
    """NaN until the scales are there, as in a folder that an earlier release wrote."""
    q = cube[f"{prefix}q"]
    rate, typical = (own(cube, f"{prefix}scales_{name}") for name in ("rate", "typical"))
    if rate is None or typical is None or not q.size:
        return xr.Variable(q.dims, np.full(q.shape, math.nan))
    tau = cube["tau"] if "tau" in cube else xr.DataArray(math.inf)
    inputs = q, cube[f"{prefix}norm_ratio"], tau, cube["method"], rate, typical
    columns = (spread(each, q.sizes).ravel().tolist() for each in inputs)
    times = [
        resolved_time(
            Scales(*scales), method=method, q=q, norm_ratio=ratio, tau=tau, of_state=not prefix
        )
        for q, ratio, tau, method, *scales in zip(*columns, strict=True)
    ]
    return xr.Variable(q.dims, np.reshape(times, q.shape))
