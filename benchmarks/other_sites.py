"""How well the bars hold on fermions, bosons, constrained chains and ladders.

No constant is fitted on these. The truth is `long_time` on the whole chain, which the answer may
not use: its short chains end at two thirds of the length.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import tadm_core as tadm
from tadm_core import Operator, State, Term
from tadm_core.reference.long_time import long_time

_BUDGET = 8.0
_Case = tuple[str, Operator, State, list[Term]]


def _cases() -> Iterator[_Case]:
    def case(name: str, H: Operator, state: str, *terms: Term, legs: int = 1) -> _Case:
        return name, H, tadm.named_state(state, H.length, site=H.site, legs=legs), list(terms)

    hop, edge = Term("Cdag C", hc=True), Term("N", sites=[0])
    yield case("tv", tadm.tv(18, V=1.5, t2=0.4), "neel", hop, Term("N N"), edge)
    yield case("tv, W = 3", tadm.tv(18, V=1, W=3, seed=1), "neel", hop, Term("N N"), edge)
    yield case("tv ring", tadm.tv(18, V=3, t2=0.3, boundary="periodic"), "dimers", hop, Term("N N"))
    yield case("pxp", tadm.pxp(16), "neel", Term("Pup"), Term("Pup I Pup"), Term("Z", sites=[0]))
    yield case("pxp, down", tadm.pxp(16), "down", Term("Pup"), Term("Pup I Pup"))
    bonds = Term("Z Z", every=2), Term("Z I Z")
    yield case("ladder", tadm.xxz(16, delta=2, legs=2), "neel", *bonds, legs=2)
    pairs = Term("Nupdn"), Term("Sz Sz"), edge
    yield case("hubbard", tadm.hubbard(10, U=2, t2=0.3), "density_wave", *pairs)
    yield case("hubbard, U = 6", tadm.hubbard(10, U=6), "neel", *pairs)
    yield case("hubbard, W = 4", tadm.hubbard(10, U=3, W=4), "density_wave", *pairs)
    bosons = Term("N^2"), Term("Bdag B", hc=True), edge
    yield case("bosons", tadm.bose_hubbard(12, U=2, n_max=2), "density_wave", *bosons)
    yield case("bosons, U = 8", tadm.bose_hubbard(10, U=8, n_max=3), "density_wave", *bosons)
    yield case("spin 1", tadm.xxz(10, delta=1.5, spin=1), "neel", Term("Sz^2"), Term("Sz Sz"))


def _score(index: int) -> list[tuple[float, float]]:
    name, H, state, terms = list(_cases())[index]
    L, rows = H.length, []
    operators = [
        Operator.from_terms([replace(t, coeff=1 if t.sites else 1 / L)], L, site=H.site)
        for t in terms
    ]
    with warnings.catch_warnings(action="ignore"):
        truths = long_time(H, state, operators).expectations
        answers = tadm.answer(H, state, operators, budget=_BUDGET, exact_up_to=2 * L // 3)
    for term, truth, found in zip(terms, truths, answers, strict=True):
        rows.append((abs(found.value - truth), found.error))
        figures = f"{truth:8.4f} {found.value:8.4f} ± {found.error:.4f}"
        print(f"{name:16} {term.ops!s:10} {figures} {found.check}", flush=True)
    return rows


def main() -> None:
    with ProcessPoolExecutor(2) as pool:
        errors, bars = np.concatenate(list(pool.map(_score, range(len(list(_cases())))))).T
    print(
        f"{len(errors)} values: {np.mean(errors <= bars):.1%} within the bar, median error "
        f"{np.median(errors):.3f}, median bar {np.median(bars):.3f}, worst {max(errors / bars):.1f}"
    )


if __name__ == "__main__":
    main()
