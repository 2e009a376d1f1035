"""Adds the D → ∞ estimates and their error bars to a cube."""

import json
import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from tadm_core.extrapolation import Estimate, Ladder
from tadm_core.models.spins import dimension_of

__all__ = ["with_estimates"]

_BAR = "holds the exact value in about nine cases out of ten"
_TEXTS = {
    "estimate": ("expectation value for D to infinity", "<rho_bar|O> extrapolated from the rungs"),
    "estimate_error": ("error bar of the estimate", _BAR),
    "estimate_note": ("why there is no estimate", "empty where there is one"),
    "norm_ratio_estimate": ("norm ratio for D to infinity", "extrapolated from the rungs"),
    "norm_ratio_estimate_error": ("error bar of the estimated norm ratio", _BAR),
}


def with_estimates(cube: xr.Dataset) -> xr.Dataset:
    """Give the cube with estimates from the rungs that it holds. Earlier ones are replaced."""
    dims = [dim for dim in cube["norm_ratio"].dims if dim != "D"]
    shape = [cube.sizes[dim] for dim in dims]
    count = cube.sizes["operator"]
    values = cube["expectation"].transpose(*dims, "operator", "D").to_numpy()
    means: list[Estimate] = []
    purities: list[Estimate] = []
    for index, ladder in _ladders(cube, dims):
        means += map(ladder.expectation, values[index])
        purities.append(ladder.purity())

    def of_means(field: str, dtype: type[float | str]) -> xr.Variable:
        data = np.array([getattr(mean, field) for mean in means], dtype).reshape(*shape, count)
        order = (dim for dim in cube["expectation"].dims if dim != "D")
        return xr.Variable([*dims, "operator"], data).transpose(*order)

    variables = {
        "estimate": of_means("value", float),
        "estimate_error": of_means("error", float),
        "estimate_note": of_means("reason", str),
        "norm_ratio_estimate": xr.Variable(dims, np.reshape([p.value for p in purities], shape)),
        "norm_ratio_estimate_error": xr.Variable(
            dims, np.reshape([p.error for p in purities], shape)
        ),
    }
    for name, (long_name, definition) in _TEXTS.items():
        variables[name].attrs = {"long_name": long_name, "definition": definition}
    return cube.assign(variables)


def _ladders(cube: xr.Dataset, dims: list[Hashable]) -> Iterator[tuple[tuple[int, ...], Ladder]]:
    log_dimension = math.log(dimension_of(json.loads(cube.attrs["campaign"])["model"]["spin"]))
    norm_ratio, q_tau = (
        cube[name].transpose(*dims, "D").to_numpy()
        for name in ("norm_ratio", "q_tau" if "q_tau" in cube else "q")
    )
    bonds, lengths, methods = (cube[axis].to_numpy() for axis in ("D", "L", "method"))
    taus = cube["tau"].to_numpy() if "tau" in dims else None
    for index in np.ndindex(norm_ratio.shape[:-1]):
        log_states = log_dimension * lengths[index[dims.index("L")]]
        tau = math.inf if taus is None else taus[index[dims.index("tau")]]
        method = str(methods[index[dims.index("method")]])
        yield index, Ladder(bonds, norm_ratio[index], q_tau[index], log_states, tau, method)
