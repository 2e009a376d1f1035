"""How well the answers hold on long chains.

    python -m benchmarks.long_chains.score [--budget SECONDS] [--out DIR] [SET ...]

The chains of up to 22 sites get `exact_up_to: 12` and two minutes, and those of 24 to 32 get 16 and
one minute. A value counts as within its bar only if the stored true value is, whatever the doubt
in that.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.long_chains.truth import LONGER_SETS, SETS, known
from benchmarks.long_chains.work import FOLDER, kept_work
from tadm_core.answers.route import Step
from tadm_core.answers.strategy import Goal, choose
from tadm_core.cost import Cost
from tadm_core.routes.outright import Outright
from tadm_core.routes.state_ladder import StateLadder

__all__ = ["rows"]

_LADDER = [Step(StateLadder.name, D) for D in (4, 8, 16, 32, 64)]


def rows(name: str, budget: float | None, folder: Path) -> Iterator[dict[str, Any]]:
    """Give each true value with its answer under the budget, and under two simpler campaigns."""
    is_longer = name in LONGER_SETS
    goal = Goal(budget=budget or (60.0 if is_longer else 120.0))
    for case in known(name):
        with kept_work(folder, name, case) as work:
            ledger, ladder = work.ledger, StateLadder()
            solves = sum(filter(None, map(ledger.prices.cost, _LADDER)), Cost())
            campaigns = {"budget": choose(ledger, goal).steps}
            if not is_longer:
                campaigns["D ≤ 64 with checks"] = ledger.prices.unasked(solves) + _LADDER
                campaigns["D ≤ 64, the ladder alone"] = [Step(Outright.name), *_LADDER]
            for campaign, steps in campaigns.items():
                for operator, evidence in zip(case.value, ledger.evidence(steps), strict=True):
                    answer: Any = evidence.verdict
                    if "alone" in campaign:
                        rungs = evidence.of(ladder)
                        answer = ladder.estimate(rungs, rungs[0].method, evidence.setting)
                    yield {
                        "campaign": campaign,
                        "case": case.name,
                        "operator": operator,
                        "L": evidence.setting.length,
                        "error": abs(answer.value - case.value[operator]),
                        "bar": answer.error,
                        "doubt": case.doubt[operator],
                        "check": str(getattr(answer, "check", "")),
                    }


def _line(label: str, table: pd.DataFrame) -> str:
    bars = table["error"] / table["bar"]
    sure = bars[table["check"].isin(["exact", "confirmed"])]
    return (
        f"  {label:<28} {len(table):4} values, {(bars <= 1).mean():6.1%} within the bar, median "
        f"error {table['error'].median():.4f} and bar {table['bar'].median():.4f}, worst "
        f"{bars.max():.1f} bars; {len(sure)} exact or confirmed, worst {sure.max():.1f} bars"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS[1:] + LONGER_SETS[1:], metavar="SET")
    parser.add_argument("--budget", type=float)
    parser.add_argument("--out", type=Path, default=FOLDER)
    arguments = parser.parse_args()
    for name in arguments.sets:
        table = pd.DataFrame(rows(name, arguments.budget, arguments.out))
        table.to_csv(arguments.out / f"{name}.csv", index=False)
        print(name)
        for campaign, part in table.groupby("campaign", sort=False):
            print(_line(str(campaign), part))
        spent = table[table["campaign"] == "budget"]
        print(_line("budget, where not exact", spent[spent["check"] != "exact"]))


if __name__ == "__main__":
    main()
