"""How well the bars hold on cases that break the routes' assumptions.

    python -m benchmarks.assumptions.score --seed SEED [--values N] [--budget SECONDS]

No route may solve a whole chain: `exact_up_to` is at most ten, and three below its length. The
exit status is 1 unless nine bars in ten hold, and no value is five bars off without a note.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from benchmarks.assumptions.cases import Draw, draws
from benchmarks.assumptions.truth import TooLarge, Word, averages
from tadm_core import Operator, Term, answer, product_state

__all__ = ["holds", "scored"]

_NAMES = {"X": "X", "Z": "Z", "+": "S+", "-": "S-", "u": "Pup", "d": "Pdown"}
_LONGEST = 10
"""No short chain has more sites than this."""
_TRUTH_ERROR = 2e-4
"""The quadrature of a finite average is good to this, which is added to each of its bars."""


def _operator(words: Sequence[Word], L: int) -> Operator:
    terms = (Term([_NAMES[letter] for letter in w.letters], w.coeff, w.sites) for w in words)
    return Operator.from_terms(terms, L)


def _rows(draw: Draw, budget: float, **limit: int) -> list[dict[str, Any]]:
    L, operators = draw.L, list(draw.operators.values())
    truths = averages(draw.hamiltonian, draw.ups, operators, draw.tau, **limit)
    with warnings.catch_warnings(action="ignore"):
        answers = answer(
            _operator(draw.hamiltonian, L),
            product_state(["+z" if site in draw.ups else "-z" for site in range(L)], L),
            [_operator(words, L) for words in operators],
            budget=budget,
            exact_up_to=min(L - 3, _LONGEST),
            tau=draw.tau,
        )
    slack = _TRUTH_ERROR if draw.tau < float("inf") else 0.0
    case = {"family": draw.family, "L": L, "tau": draw.tau, "ups": len(draw.ups)}
    return [
        case
        | {"operator": name, "truth": truth, "value": found.value, "bar": found.error}
        | {"bars": abs(found.value - truth) / (found.error + slack), "check": found.check}
        | {"has_note": bool(found.note), "route": found.route}
        for name, truth, found in zip(draw.operators, truths, answers, strict=True)
    ]


def scored(cases: Iterator[Draw], values: int, budget: float, **limit: int) -> pd.DataFrame:
    """Give a row for each value. A case whose truth is beyond the `limit` is passed over."""

    def rows() -> Iterator[dict[str, Any]]:
        for index, draw in enumerate(cases):
            with suppress(TooLarge):
                yield from ({"case": index} | row for row in _rows(draw, budget, **limit))

    return pd.DataFrame(itertools.islice(rows(), values))


def holds(table: pd.DataFrame) -> bool:
    """Tell whether nine bars in ten hold, and no value is five bars off without a note."""
    is_far_off = ~(table["bars"] <= 5) & ~table["has_note"]
    return bool((table["bars"] <= 1).mean() >= 0.9 and not is_far_off.any())


def _line(label: str, table: pd.DataFrame) -> str:
    errors = (table["value"] - table["truth"]).abs()
    return (
        f"{label:<12} {len(table):4} values, {(table['bars'] <= 1).mean():6.1%} within the bar, "
        f"median error {errors.median():.3f} and bar {table['bar'].median():.3f}; the worst "
        f"without a note is {table['bars'][~table['has_note']].max():.1f} bars off"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--values", type=int, default=500)
    parser.add_argument("--budget", type=float, default=3.0)
    arguments = parser.parse_args()
    table = scored(draws(arguments.seed), arguments.values, arguments.budget)
    print(table[~(table["bars"] <= 1)].round(4).to_string(index=False))
    for family, part in table.groupby("family", sort=False):
        print(_line(str(family), part))
    print(_line("all", table))
    raise SystemExit(0 if holds(table) else 1)


if __name__ == "__main__":
    main()
