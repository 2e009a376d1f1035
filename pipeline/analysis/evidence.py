"""Reads a cube as the evidence on each of its expectation values."""

import json
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace

import numpy as np
import xarray as xr

from pipeline.analysis.slices import own, spread
from tadm_core.answers.figures import from_long_time
from tadm_core.answers.routes import Evidence, Opinion
from tadm_core.checks.outright import Facts
from tadm_core.checks.short import Sample
from tadm_core.extrapolation import Ladder
from tadm_core.models.sites import site_of
from tadm_core.networks.train import Array

__all__ = ["Reader"]

_Index = tuple[int, ...]
_CONVERGED = 1e-6
"""The error of a converged Krylov method, as a share of the operator's size."""


class Reader:
    """A case has one value on each of `dims`; an index names one, or one with an operator."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube
        self.dims = [dim for dim in cube["norm_ratio"].dims if dim not in ("method", "D")]
        self.shape = tuple(cube.sizes[dim] for dim in self.dims)
        model = json.loads(cube.attrs["campaign"])["model"]
        site = site_of(model.get("site", "spin"), model["spin"], model.get("n_max"))
        self._dimension = site.dimension
        self._methods = cube["method"].to_numpy().tolist()
        self._bonds, self._arrays = cube["D"].to_numpy(), dict[str, Array | None]()

    def _array(self, name: str, inner: Sequence[Hashable] = ()) -> Array | None:
        """A variable or an axis over `dims` and `inner`, whichever of them it depends on."""
        if name not in self._arrays:
            cube = self._cube
            data = cube[name] if name in ("L", "tau") and name in cube else own(cube, name)
            sizes = {dim: cube.sizes.get(dim, 0) for dim in (*self.dims, *inner)}
            self._arrays[name] = None if data is None else spread(data, sizes)
        return self._arrays[name]

    def _at(self, name: str, index: _Index, inner: Sequence[Hashable] = ()) -> Array:
        array = self._array(name, inner)
        return np.array(math.nan) if array is None else np.asarray(array[index])

    def _chain(self, case: _Index) -> tuple[int, float]:
        tau = float(self._at("tau", case))
        return int(self._at("L", case)), math.inf if math.isnan(tau) else tau

    def ladders(self, index: _Index, prefix: str = "") -> list[Ladder]:
        """One for each method: of a case's state or, with "operator_", of an operator."""
        inner = ("operator", "method", "D") if prefix else ("method", "D")
        length, tau = self._chain(index[: len(self.dims)])
        quality = f"{prefix}q_tau" if f"{prefix}q_tau" in self._cube else f"{prefix}q"
        names = f"{prefix}norm_ratio", quality, f"{prefix}resolved_time"
        norm_ratio, q_tau, time = (self._at(name, index, inner) for name in names)
        log_states = length * math.log(self._dimension)
        return [
            Ladder(self._bonds, norm_ratio[m], q_tau[m], log_states, tau, method, time[m], length)
            for m, method in enumerate(self._methods if norm_ratio.ndim else ())
        ]

    def evidence(self, case: _Index, ladders: list[Ladder]) -> Iterator[Evidence]:
        """For each operator in a case, whose state has these `ladders`."""
        for position in range(self._cube.sizes["operator"]):
            index, inner = (*case, position), ("operator", "method", "D")
            facts, theirs = self._facts(index), self.ladders(index, "operator_")
            second = self._at("expectation_heisenberg", index, inner) if theirs else np.zeros(0)
            yield Evidence(
                *self._chain(case),
                facts,
                list(zip(ladders, self._at("expectation", index, inner), strict=True)),
                list(zip(theirs, second, strict=True)),
                self._samples(index),
                self._value("exact_expectation", index),
                list(self._long_runs(index, facts.size if facts else 1.0)),
            )

    def _value(self, name: str, index: _Index) -> float:
        return float(self._at(name, index, ("operator",)))

    def _facts(self, index: _Index) -> Facts | None:
        route, *rest = (self._value(f"outright_{each.name}", index) for each in fields(Facts))
        return None if math.isnan(route) else Facts(int(route), *rest)

    def _samples(self, index: _Index) -> list[Sample]:
        inner = ("operator", "exact_sites")
        columns = [self._at(f"short_{each.name}", index, inner) for each in fields(Sample)]
        rows = np.transpose(columns).reshape(-1, len(columns)).tolist()
        return [replace(Sample(*row), sites=int(row[0])) for row in rows if row[0] > 0]

    def _long_runs(self, index: _Index, size: float) -> Iterator[Opinion]:
        run = [
            self._value(f"long_time_{name}", index) for name in ("expectation", "error", "duration")
        ]
        if math.isfinite(run[0]):
            yield from_long_time(*run)
        for name in ("lanczos", "krylov"):
            value = self._value(f"{name}_expectation", index)
            if math.isfinite(value) and self._value(f"{name}_converged", index) == 1:
                yield Opinion(name, value, _CONVERGED * size, math.nan, "long_time")
