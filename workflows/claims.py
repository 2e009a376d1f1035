"""What the paper says about its results, each claim measured on the kept cubes.

A claim gives what was measured, and a test for each of its cases. It holds if all of them pass.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from workflows.figures import Cubes

__all__ = ["claims_table"]

_Finding = tuple[str, Iterable[Any]]
_Measure = Callable[[Cubes], _Finding]
_CLAIMS: list[tuple[str, str, _Measure]] = []

_PRODUCTS = ["plus", "up"]
_MINUS = ["mpo_T-", "double_mps_T-"]
_PLUS = ["mpo_T+", "double_mps_T+"]
_MPO = ["mpo_T-", "mpo_T+"]
_DOUBLE = ["double_mps_T-", "double_mps_T+"]
_CENTRAL = "sigma_field_central"


def claims_table(cubes: Cubes) -> str:
    rows = ["| figure | the paper's claim | measured | holds |", "|---|---|---|---|"]
    for figure, claim, measure in _CLAIMS:
        measured, tests = measure(cubes)
        share = np.mean([bool(test) for test in tests])
        verdict = "yes" if share == 1 else "**in part**" if share >= 0.5 else "**no**"
        rows.append(f"| [{figure}](figures/{figure}.png) | {claim} | {measured} | {verdict} |")
    return "\n".join(rows) + "\n"


def _claim(figure: str, text: str) -> Callable[[_Measure], None]:
    return lambda measure: _CLAIMS.append((figure, text, measure))


def _rungs(cubes: Cubes, name: str, **where: Any) -> xr.DataArray:
    """A variable of the paper's cube, on the rungs that all selected ladders have."""
    data = cubes["paper"][name].sel(where)
    if name.endswith("osee"):
        data = data.dropna(data.dims[-1], how="all")
    return data.dropna("D")


def _peaks(cubes: Cubes, name: str, **where: Any) -> xr.DataArray:
    """The largest OSEE along the chain, on each rung."""
    osee = _rungs(cubes, name, method="mpo_T-", **where)
    return osee.max([osee.dims[-1]])


def _listed(values: Any, spec: str = ".2f") -> str:
    return ", ".join(format(value, spec) for value in np.ravel(values))


def _by_D(values: xr.DataArray, spec: str = ".2f") -> str:
    return f"{_listed(values, spec)} for D = {values.D[0].item()} … {values.D[-1].item()}"


def _contest(cubes: Cubes, name: str, L: int, first: list[str], second: list[str]) -> _Finding:
    """Whether the first methods beat the second, pair by pair, on each rung."""
    data = _rungs(cubes, name, L=L, state=_PRODUCTS, method=[*first, *second])
    merit = 1 / abs(1 - data) if name == "fidelity" else data
    ratio = merit.sel({"method": first}) / merit.sel({"method": second}).to_numpy()
    top, wins = ratio.isel(D=-1), ratio > 1
    lost = sorted({D for D in ratio.D.to_numpy().tolist() if not wins.sel(D=D).all()})
    text = f"In {wins.sum().item()} of {wins.size} pairs"
    text += f"; the others are at D = {_listed(lost, 'd')}" if 0 < len(lost) < 3 else ""
    text += f". At D = {top.D.item()}, by factors of {top.min():.1f} to {top.max():.1f}."
    return text, wins.to_numpy().flat


@_claim("q_by_method", "The double MPS reaches a higher q than the MPO.")
def _(cubes: Cubes) -> _Finding:
    return _contest(cubes, "q", 25, _DOUBLE, _MPO)


@_claim("q_by_method", "T+ reaches a higher q than T−.")
def _(cubes: Cubes) -> _Finding:
    return _contest(cubes, "q", 25, _PLUS, _MINUS)


@_claim("q_by_method", "`up` is averaged much more precisely than `plus`.")
def _(cubes: Cubes) -> _Finding:
    plus, up = _rungs(cubes, "q", L=25, state=_PRODUCTS).isel(D=-1)
    ratio = up / plus
    return f"Its q is {ratio.min():.0f} to {ratio.max():.0f} times higher at D = {up.D.item()}.", (
        ratio > 3
    )


@_claim("q_by_method", "For `up`, `double_mps_T+` saturates at D = 128, with q from 10³ to 10⁴.")
def _(cubes: Cubes) -> _Finding:
    q = _rungs(cubes, "q", L=25, state="up", method="double_mps_T+").sel(D=slice(32, None))
    beyond = "[Beyond, it rises slowly](performance.md#badly-conditioned-problems)."
    return f"q = {_by_D(q, '.0f')}. {beyond}", [1e3 <= q.sel(D=128) <= 1e4]


@_claim("fidelity_by_method", "The double MPS has the better fidelity.")
def _(cubes: Cubes) -> _Finding:
    return _contest(cubes, "fidelity", 13, _DOUBLE, _MPO)


@_claim("fidelity_by_method", "T− has the better fidelity.")
def _(cubes: Cubes) -> _Finding:
    return _contest(cubes, "fidelity", 13, _MINUS, _PLUS)


def _spread_in_L(cubes: Cubes, name: str, **where: Any) -> tuple[str, float]:
    q = _rungs(cubes, name, method="mpo_T+", **where).isel(D=-1)
    return f"q = {_listed(q, '.1f')} at D = {q.D.item()}", float(q.max() / q.min())


@_claim("q_by_length", "q of the central operator is all but independent of L.")
def _(cubes: Cubes) -> _Finding:
    text, spread = _spread_in_L(cubes, "operator_q", operator=_CENTRAL)
    return f"For L = 13, 25, 51: {text}.", [spread < 1.1]


@_claim("q_by_length", "That is roughly true for S_field and `plus` too.")
def _(cubes: Cubes) -> _Finding:
    field, first = _spread_in_L(cubes, "operator_q", operator="S_field")
    plus, second = _spread_in_L(cubes, "q", state="plus")
    return f"S_field: {field}. `plus`: {plus}.", [first < 1.5, second < 1.5]


@_claim("q_by_length", "For `up`, q depends strongly on L.")
def _(cubes: Cubes) -> _Finding:
    text, spread = _spread_in_L(cubes, "q", state="up")
    return f"{text}.", [spread > 2]


def _even_rise(peaks: xr.DataArray) -> list[Any]:
    steps = np.diff(peaks)
    return [steps.min() > 0, steps.max() < 2 * steps.min()]


@_claim("osee_operators", "The central operator's OSEE rises with D, in nearly equal steps.")
def _(cubes: Cubes) -> _Finding:
    peaks = _peaks(cubes, "operator_osee", L=51, operator=_CENTRAL)
    return f"Its peak is {_by_D(peaks)}.", _even_rise(peaks)


@_claim("osee_operators", "L = 51 only continues L = 25: far from the centre the OSEE is zero.")
def _(cubes: Cubes) -> _Finding:
    short, long = (
        _rungs(cubes, "operator_osee", L=L, operator=_CENTRAL, method="mpo_T-") for L in (25, 51)
    )
    difference = np.abs(long[:, 13:-13].to_numpy() - short.to_numpy()).max()
    outside = long[:, :13].max().item()
    text = f"The two differ by at most {difference:.3f}, and further out it is below {outside:.0e}."
    return text, [difference < 0.05 * short.max(), outside < 1e-3]


@_claim("osee_operators", "S_field's OSEE rises in even but much smaller steps, from an offset.")
def _(cubes: Cubes) -> _Finding:
    field, central = (
        _peaks(cubes, "operator_osee", L=51, operator=name) for name in ("S_field", _CENTRAL)
    )
    smaller = np.diff(field).max() < np.diff(central).mean() / 2
    return f"Its peak is {_by_D(field, '.3f')}.", [*_even_rise(field), smaller, field[0] > 0.5]


@_claim("osee_operators", "S_field's OSEE is lower for L = 51 than for 25.")
def _(cubes: Cubes) -> _Finding:
    short, long = (_peaks(cubes, "operator_osee", L=L, operator="S_field") for L in (25, 51))
    return f"{long[-1]:.3f} against {short[-1]:.3f} at D = {long.D[-1].item()}.", long < short


@_claim("osee_operators", "Extrapolated to full D, its peak is about 2 for both lengths.")
def _(cubes: Cubes) -> _Finding:
    ends = []
    for L in (25, 51):
        peaks = _peaks(cubes, "operator_osee", L=L, operator="S_field")
        ends.append(np.polyval(np.polyfit(np.log2(peaks.D), peaks, 1), L - 1))
    bits = np.divide(ends, math.log(2))
    text = f"A line in log D gives {_listed(ends)}; in bits, {_listed(bits)}."
    return f"{text} The paper names no base.", abs(bits - 2) < 0.3


@_claim("osee_states", "For `plus` the OSEE rises with D, and does not converge.")
def _(cubes: Cubes) -> _Finding:
    peaks = _peaks(cubes, "osee", L=51, state="plus")
    steps = np.diff(peaks)
    return f"Its peak is {_by_D(peaks)}.", [steps.min() > 0, steps[-1] > steps.mean() / 2]


def _fall_from_16(peaks: xr.DataArray) -> _Finding:
    falls = np.diff(peaks.sel(D=slice(16, None))) < 0
    return f"Its peak is {_by_D(peaks)}.", [*falls, *(peaks[:2] < peaks.sel(D=16))]


@_claim("osee_states", "For `up` it falls with D from 16 on; D = 4 and 8 lie below D = 16.")
def _(cubes: Cubes) -> _Finding:
    return _fall_from_16(_peaks(cubes, "osee", L=51, state="up"))


def _changes(cubes: Cubes, name: str, **where: Any) -> xr.DataArray:
    """The largest change of the OSEE from the rung below, on the last three rungs."""
    osee = _rungs(cubes, name, method="mpo_T-", **where)
    return abs(osee.diff("D")).max([osee.dims[-1]])[-3:]


@_claim("osee_states", "For `up` it converges, and more clearly on shorter chains.")
def _(cubes: Cubes) -> _Finding:
    short, long = (_changes(cubes, "osee", L=L, state="up") for L in (13, 51))
    text = f"It changes by {_by_D(long, '.3f')}; at L = 13 by {_listed(short, '.3f')}."
    return text, [*(np.diff(long) < 0), *(short < long)]


@_claim("osee_states", "For `outer_flip` it falls with D, and has converged by D = 128.")
def _(cubes: Cubes) -> _Finding:
    peaks = _peaks(cubes, "osee", L=51, state="outer_flip")
    change = _changes(cubes, "osee", L=51, state="outer_flip")[-1]
    text = f"Its peak is {_by_D(peaks)}. The last rung changes it by up to {change:.3f}."
    return text, [*(np.diff(peaks) < 0), change < 0.05 * peaks[-1]]


@_claim("osee_states", "For `central_flip` the curves broaden with D.")
def _(cubes: Cubes) -> _Finding:
    osee = _rungs(cubes, "osee", L=51, state="central_flip", method="mpo_T-")
    widths = (osee > osee.max("bond") / 2).sum("bond")
    return f"Cuts above half the peak: {_by_D(widths, 'd')}.", np.diff(widths) > 0


@_claim("osee_doubled", "The doubled system's OSEE falls from D = 16 on; 4 and 8 lie below 16.")
def _(cubes: Cubes) -> _Finding:
    return _fall_from_16(_peaks(cubes, "doubled_osee", L=51, state="outer_flip"))


def _routes(cubes: Cubes) -> xr.DataArray:
    where = {"L": [13, 51], "state": _PRODUCTS, "operator": "S_field"}
    states = _rungs(cubes, "expectation", method=_MINUS, **where)
    operator = _rungs(cubes, "expectation_heisenberg", method=_MINUS[:1], **where)
    return xr.concat([states, operator], "method", join="inner")


@_claim("field_by_route", "The three routes converge together, at L = 13 on the exact value.")
def _(cubes: Cubes) -> _Finding:
    routes = _routes(cubes)
    exact = cubes["paper"]["exact_expectation"].sel(L=13, state=_PRODUCTS, operator="S_field")
    errors = abs(routes.sel(L=13) - exact).max("method")
    spread = routes.max("method") - routes.min("method")
    plus, up = errors.isel(D=-1)
    text = f"At D = {up.D.item()} all are within {plus:.4f} (`plus`) and {up:.4f} (`up`) of it."
    shrinks = (each.isel(D=-1) < each.isel(D=0) / 3 for each in (errors, spread))
    return text, [test for each in shrinks for test in each.to_numpy().flat]


@_claim("field_by_route", "The worst of the four cases is `plus` at L = 51.")
def _(cubes: Cubes) -> _Finding:
    top = _routes(cubes).isel(D=-1)
    spread = top.max("method") - top.min("method")
    short, long = (_listed(row, ".4f") for row in spread)
    text = f"The routes for `plus`, `up` differ by {long} at L = 51, and by {short} at L = 13."
    return text, [spread.sel(L=51, state="plus") == spread.max()]


def _along_z(cubes: Cubes, name: str, L: int) -> xr.DataArray:
    """(method, site), on the highest rung that has variances."""
    where = {"L": L, "state": "outer_flip", "method": _MINUS, "component": "z", "site": range(L)}
    top = _rungs(cubes, "profile_variance", **where).D[-1]
    return cubes["paper"][name].sel(where).sel(D=top)


@_claim("profile_with_variances", "Both ansätze give virtually the same profile and variances.")
def _(cubes: Cubes) -> _Finding:
    profile, variance = (
        np.array([abs(_along_z(cubes, name, L).diff("method")).max() for L in (13, 25, 51)])
        for name in ("profile", "profile_variance")
    )
    text = f"For L = 13, 25, 51 the profiles differ by up to {_listed(profile, '.3f')}"
    return f"{text}, the variances by {_listed(variance, '.3f')}.", [*profile, *variance] < np.full(
        6, 0.01
    )


def _outer_variances(cubes: Cubes) -> tuple[Any, Any]:
    where = {"L": 13, "state": "outer_flip", "operator": ["Z0", "Z1", "Z2"]}
    exact = cubes["paper"]["exact_variance"].sel(where)
    return _along_z(cubes, "profile_variance", 13)[1, :3].to_numpy(), exact.to_numpy()


@_claim("profile_with_variances", "At L = 13 the variances come out slightly too high.")
def _(cubes: Cubes) -> _Finding:
    solved, exact = _outer_variances(cubes)
    text = (
        f"Double MPS, outer three sites: {_listed(solved, '.3f')}. Exact: {_listed(exact, '.3f')}."
    )
    return text, [*(solved > exact), *(solved < 1.3 * exact)]


@_claim(
    "profile_with_variances",
    "Sampling up to t = 10⁵ lies closer to them than to the exact ones. Even 10¹⁰ is too short.",
)
def _(cubes: Cubes) -> _Finding:
    solved, exact = _outer_variances(cubes)
    (short, long), (_, error) = (
        cubes["windows"][n].to_numpy() for n in ("variance", "variance_error")
    )
    text = f"Up to 10⁵: {_listed(short, '.3f')}. Up to 10¹⁰: {_listed(long, '.3f')}."
    return text, [*(abs(short - solved) < abs(short - exact)), any(abs(long - exact) > 3 * error)]


@_claim("profile_with_variances", "On long chains too, the three outer spins do not equilibrate.")
def _(cubes: Cubes) -> _Finding:
    texts, tests = [], []
    for L in (25, 51):
        variance = _along_z(cubes, "profile_variance", L)[1]
        outer, inner = variance[:3], abs(variance[3:-3]).max()
        texts.append(f"L = {L}: {_listed(outer, '.3f')}, and further in up to {inner:.3f}.")
        tests += list(outer > 2 * inner)
    return "Double MPS, " + " ".join(texts), tests


@_claim("q_outer_flip", "`outer_flip` is averaged the most precisely, well enough for its double.")
def _(cubes: Cubes) -> _Finding:
    where = {"L": [13, 51], "method": "double_mps_T-"}
    up, flip = _rungs(cubes, "q", state=["up", "outer_flip"], **where).isel(D=-1).transpose()
    doubled = _rungs(cubes, "doubled_q", state="outer_flip", **where).isel(D=-1)
    text = f"Double MPS, L = 13, 51, D = {up.D.item()}: q = {_listed(flip, '.0f')}, against "
    text += f"{_listed(up, '.0f')} for `up`. Doubled, D = {doubled.D.item()}:"
    return f"{text} {_listed(doubled, '.0f')}.", flip > up


@_claim("integrable", "For free fermions, a bond dimension of L + 2 holds the average of one X.")
def _(cubes: Cubes) -> _Finding:
    q = cubes["integrable"]["operator_q"].sel(operator="X_central").squeeze("method")
    at_bound, below = q.sel(D=q.L + 2), q.where(q.D < q.L + 2).max("D")
    text = f"For L = 13, 25, 51: q = {_listed(at_bound, '.0e')} at D = L + 2"
    return f"{text}, and at most {below.max():.0f} on the rungs below.", at_bound > 1e3 * below


@_claim("integrable", "A bond dimension of 4 holds the average of ΣX.")
def _(cubes: Cubes) -> _Finding:
    q = cubes["integrable"]["operator_q"].sel(operator="X_mean", D=4).squeeze("method")
    return f"For L = 13, 25, 51: q = {_listed(q, '.0e')} at D = 4.", q > 1e6


@_claim("q_by_length", "Without integrability no such bound shows.")
def _(cubes: Cubes) -> _Finding:
    q = _rungs(cubes, "operator_q", L=13, operator=[_CENTRAL, "S_field"], method="mpo_T+")
    top = q.isel(D=-1)
    return (
        f"At L = 13, D = {top.D.item()}, the operators have q = {_listed(top, '.0f')}.",
        top < 1e3,
    )
