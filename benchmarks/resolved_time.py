"""Fit the constants of `resolved_time` to exact dynamics, and score them on other chains.

    python -m benchmarks.resolved_time [--out DIR]

The true time of a rung is the τ whose exact average is closest to it in the Frobenius norm.
The rungs are kept in DIR, so another formula is fitted without solving again.
"""

import argparse
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import least_squares

from tadm_core import (
    Average,
    Operator,
    State,
    Term,
    ising,
    named_state,
    product_state,
    time_average,
    xxz,
)
from tadm_core.ansatz.double_mps import halves
from tadm_core.ansatz.traces import traces_of_strings
from tadm_core.models.disorder import random_fields
from tadm_core.networks.train import Array, Train
from tadm_core.timescales import FITTED, Calibration, Law, Scales, resolved_time, scales

__all__ = ["main"]

_DENSE_L, _KRYLOV_L, _FREE_L = 10, 16, 32
_KRYLOV_STEPS = 500
"""They follow the state to times of 25 and more, in units of the coupling."""
_TIMES = np.geomspace(1e-3, 1e4, 281)
_BINS = np.r_[0, np.geomspace(1e-6, 1e4, 2001)]
"""Of frequencies. Each is about one per cent wide."""
_USUAL_ERROR = 0.3
"""Of the logarithm of a time. Larger ones count less, as a nearly exact rung has no sharp time."""

_INTERACTING: dict[str, list[Callable[[int], Operator]]] = {
    "fit": [
        ising,
        partial(ising, hx=1.05, hz=0.5),
        partial(ising, hx=1, hz=0, W=1, seed=1),
        partial(xxz, delta=0.5),
        partial(xxz, hz=8, W=3, seed=1),
    ],
    "held out": [
        partial(ising, hx=0.9045, hz=0.809),
        partial(ising, hx=1.5, hz=0.2),
        partial(ising, hx=0.6, hz=0.4, W=0.6, seed=5),
        partial(xxz, delta=2),
        partial(xxz, delta=0.6, hz=20, W=1, seed=3),
    ],
}
_FREE = {"fit": [(0.0, 1.3, 0.0), (1.0, 0.0, 2.0)], "held out": [(0.0, 0.8, 0.5), (1.0, 0.0, 0.0)]}
"""XX + Jy YY + (h ± W) Z, as (Jy, h, W)."""

_TrueTime = Callable[[Average], float]


@dataclass(frozen=True)
class _Rung:
    route: str
    case: str
    method: str
    of_state: bool
    D: int
    rate: float
    typical: float
    q: float
    norm_ratio: float
    true_time: float


def _closest_time(energies: Array, before: Array, after: Array) -> float:
    """The τ that brings `before` closest to `after`, both in the eigenbasis."""
    gaps = np.abs(np.subtract.outer(energies, energies)).ravel()
    weights, overlaps = (
        np.histogram(gaps, _BINS, weights=(before.conj() * other).real.ravel())[0]
        for other in (before, after)
    )
    kept = 1 / (1 + np.outer(_TIMES, np.sqrt(_BINS[:-1] * _BINS[1:])) ** 2)
    return float(_TIMES[np.argmin(kept**2 @ weights - 2 * kept @ overlaps)])


def _in_eigenbasis(
    hamiltonian: Array, before: Array, dense: Callable[[Average], Array]
) -> _TrueTime:
    energies, vectors = np.linalg.eigh(hamiltonian)
    start = vectors.conj().T @ before @ vectors
    return lambda rung: _closest_time(energies, start, vectors.conj().T @ dense(rung) @ vectors)


def _by_diagonalisation(hamiltonian: Operator, target: State | Operator) -> _TrueTime:
    matrix = target.to_dense()
    before = np.outer(matrix, matrix.conj()) if matrix.ndim == 1 else matrix
    return _in_eigenbasis(hamiltonian.to_dense(), before, Average.to_dense)


def _by_krylov(hamiltonian: Operator, state: State | Operator) -> _TrueTime:
    """For a real double MPS. Ritz vectors stand in for eigenvectors, at times that they reach."""
    matrix = hamiltonian.to_sparse().real
    basis = np.zeros((_KRYLOV_STEPS + 1, matrix.shape[0]))
    basis[0], diagonal, couplings = state.to_dense(), [], [0.0]
    for step in range(_KRYLOV_STEPS):
        vector = matrix @ basis[step] - couplings[-1] * basis[step - 1]
        diagonal.append(basis[step] @ vector)
        vector -= diagonal[-1] * basis[step]
        couplings.append(float(np.linalg.norm(vector)))
        basis[step + 1] = vector / couplings[-1]
    energies, vectors = eigh_tridiagonal(diagonal, couplings[1:-1])
    before = np.outer(vectors[0], vectors[0])

    def projected(tensors: tuple[Array, ...]) -> Array:
        kets = np.ones((1, 1))
        for tensor in tensors:
            kets = np.tensordot(kets, tensor, axes=1).reshape(-1, tensor.shape[-1])
        return np.asarray(vectors.T @ (basis[:-1] @ kets))

    def true_time(rung: Average) -> float:
        correction = Train.from_arrays(rung.to_arrays())
        kets, bras = map(projected, halves(correction))
        removed = np.subtract.outer(energies, energies) * (kets @ bras.T)
        return _closest_time(energies, before, before - math.exp(correction.log_scale) * removed)

    return true_time


def _by_free_fermions(hamiltonian: Operator, operator: State | Operator) -> _TrueTime:
    """An operator Σ o_ab iγ_aγ_b moves as the matrix o does under 2i times the matrix of H."""
    assert isinstance(operator, Operator)
    length, strings, signs = hamiltonian.length, [], []
    for a, b in combinations(range(2 * length), 2):
        between = [(site, 2) for site in range(a // 2 + 1, b // 2)]
        apart = [(a // 2, 1 - a % 2), *between, (b // 2, b % 2)]
        strings.append(tuple(apart if a // 2 < b // 2 else [(a // 2, 2)]))
        signs.append(1 if a // 2 < b // 2 and a % 2 == 0 else -1)

    def antisymmetric(coefficients: Array) -> Array:
        upper = np.zeros((2 * length, 2 * length))
        upper[np.triu_indices(2 * length, 1)] = coefficients * signs
        return upper - upper.T

    def of_terms(given: Operator) -> Array:
        terms = {
            tuple((site, "xyz".index(names[0][1])) for site, names in each.factors): each.coeff.real
            for each in given.products or ()
        }
        return antisymmetric(np.array([terms.get(s, 0) / 2 ** len(s) for s in strings]))

    def of_rung(rung: Average) -> Array:
        traces = traces_of_strings(rung._networks, length, strings, rung._matrices)
        return antisymmetric(traces / 2**length)

    return _in_eigenbasis(2j * of_terms(hamiltonian), of_terms(operator), of_rung)


def _cases(part: str) -> Iterator[tuple[str, str, Operator, State | Operator, list[str]]]:
    """The route to the truth, a name, the Hamiltonian, the target and the methods."""
    for number, model in enumerate(_INTERACTING[part]):
        short, long = model(_DENSE_L), model(_KRYLOV_L)
        is_ising = getattr(model, "func", model) is ising
        mpo = ["mpo_T-", "mpo_T+"] if is_ising else ["mpo_T-"]  # ℭ⁴ of the others is too wide
        for name in ("plus", "up") if is_ising else ("neel", "domain_wall"):
            state = named_state(name, _KRYLOV_L)
            yield "krylov", f"{number} {name}", long, state, ["double_mps_T-", "double_mps_T+"]
        targets: dict[str, State | Operator] = {
            "canted": product_state([(0.6, 0, 0.8), (0.6, 0, -0.8)], _DENSE_L),
            "mixed": product_state([(0.3, 0, 0.4), (0, 0, -0.5)], _DENSE_L),
            "central Z": Operator.from_terms([Term("Z", sites=["center"])], _DENSE_L),
            "sum of XX": Operator.from_terms([Term("X X")], _DENSE_L),
        }
        for name, target in targets.items():
            yield "dense", f"{number} {name}", short, target, mpo
    for number, (Jy, h, W) in enumerate(_FREE[part]):
        fields = [h + field for field in random_fields(_FREE_L, W, seed=number)]
        free = Operator.from_terms([Term("X X"), Term("Y Y", Jy), Term("Z", fields)], _FREE_L)
        for name, term in ("central Z", Term("Z", sites=["center"])), ("sum of XX", Term("X X")):
            mpo = ["mpo_T-"] if Jy else ["mpo_T-", "mpo_T+"]
            yield "free", f"{number} {name}", free, Operator.from_terms([term], _FREE_L), mpo


_ROUTES = {
    "dense": (_by_diagonalisation, (4, 8, 16, 32)),
    "krylov": (_by_krylov, (4, 8, 16, 32)),
    "free": (_by_free_fermions, (4, 8)),
}


def _rungs(part: str, folder: Path) -> Iterator[_Rung]:
    for route, case, hamiltonian, target, methods in _cases(part):
        path = folder / f"{part} {route} {case}.json".replace(" ", "_")
        if not path.exists():
            prepare, bonds = _ROUTES[route]
            true_time, rates = prepare(hamiltonian, target), astuple(scales(hamiltonian, target))
            rows = []
            for method in methods:
                rung = None
                for D in bonds:
                    rung = time_average(hamiltonian, target, method=method, D=D, start=rung)
                    figures = (*rates, rung.q, rung.norm_ratio, true_time(rung))
                    rows.append([route, case, method, isinstance(target, State), D, *figures])
            path.write_text(json.dumps(rows))
        yield from (_Rung(*row) for row in json.loads(path.read_text()))


def _log_errors(rungs: list[_Rung], calibration: Calibration) -> Array:
    times = (
        resolved_time(
            Scales(rung.rate, rung.typical),
            method=rung.method,
            q=rung.q,
            norm_ratio=rung.norm_ratio,
            tau=math.inf,
            of_state=rung.of_state,
            calibration=calibration,
        )
        for rung in rungs
    )
    return np.log([time / rung.true_time for time, rung in zip(times, rungs, strict=True)])


def _fit(rungs: list[_Rung]) -> Calibration:
    def unpacked(values: Array) -> Calibration:
        return Calibration(*(Law(*row) for row in values.reshape(4, -1).tolist()))

    def errors(values: Array) -> Array:
        return _log_errors(rungs, unpacked(values))

    best = least_squares(
        errors,
        [1.0, 0.5] * 4,
        bounds=(0, [np.inf, 1.0] * 4),
        loss="soft_l1",
        f_scale=_USUAL_ERROR,
    )
    return unpacked(best.x.round(2))


def _report(part: str, rungs: list[_Rung]) -> None:
    header = ("rungs", "median factor", "within 2", "within 3", "least ratio", "largest")
    print(f"{part:<22}" + "".join(f"{cell:>15}" for cell in header))
    groups = {"all": rungs}
    for rung in rungs:
        kind = f"{'state' if rung.of_state else 'operator'}, {rung.method[-2:]}"
        for label in (kind, f"by {rung.route}"):
            groups.setdefault(label, []).append(rung)
    for label, members in sorted(groups.items()):
        errors = _log_errors(members, FITTED)
        factors = np.exp(np.abs(errors))
        shares = [f"{np.mean(factors <= limit):.0%}" for limit in (2, 3)]
        ends = [f"{math.exp(end):.2f}" for end in (errors.min(), errors.max())]
        cells = [len(members), f"{np.median(factors):.2f}", *shares, *ends]
        print(f"  {label:<20}" + "".join(f"{cell:>15}" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/resolved_time"))
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for part in _INTERACTING:
        rungs = list(_rungs(part, folder))
        if part == "fit":
            print("fitted:", asdict(_fit(rungs)), "\nin use:", asdict(FITTED))
        _report(part, rungs)


if __name__ == "__main__":
    main()
