"""Fits `tadm_core.calibration.Bars` on the first half of the long chains, and prints it.

    python -m benchmarks.long_chains.fit [--out DIR]

Each route is fitted alone, at several depths, and then how they are put together. What is decided
outright is hidden, so the free chains stand in for all those of 30 to 100 sites.
"""

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.long_chains.truth import known
from benchmarks.long_chains.work import FOLDER, kept_work
from tadm_core.answers.routes import Evidence
from tadm_core.answers.strategy import OUTRIGHT, Step
from tadm_core.answers.verdict import verdict
from tadm_core.calibration import BARS, Bars
from tadm_core.networks.train import Array

__all__ = ["fit", "samples"]

_MISSED = 0.06
"""The share of values that may lie outside their bars: a margin on one in ten."""
_FACTORS = (0.5, 0.8, 1.25, 2.0)

_Sample = tuple[Evidence, float]
_STAGES = {
    "state": ("ladder_floor", "ladder_power"),
    "operator": ("operator_step", "operator_fall"),
    "short": ("short_weight", "short_slope", "short_scatter", "short_trend", "short_floor"),
    "windows": ("window_step", "window_floor"),
    "together": ("together",),
}


def samples(folder: Path) -> dict[str, list[_Sample]]:
    """The evidence for each stage, with the true values."""
    found: dict[str, list[_Sample]] = {stage: [] for stage in _STAGES}
    for case in known("fit"):
        with kept_work(folder / "fit", case) as work:
            sizes = [step for step in work.tracks[0] if (work.cost(step) or [1e9])[0] < 500]
            ladders = [[Step("state", 4 * 2**k) for k in range(count)] for count in (4, 5, 6)]
            theirs = [Step("operator", D, i) for i in range(len(case.value)) for D in (4, 8, 16)]
            depths = {
                "state": ladders,
                "operator": [theirs],
                "short": [sizes[:-1], sizes],
                "together": [
                    sizes[:-1] + ladders[1],
                    sizes + ladders[2],
                    sizes + ladders[2] + theirs,
                ],
            }
            for stage, choices in depths.items():
                for steps in choices:
                    pairs = zip(work.evidence([OUTRIGHT, *steps]), case.value.values(), strict=True)
                    for evidence, truth in pairs:
                        if (facts := evidence.facts) and not facts.is_conserved:
                            has_windows = stage == "short" and evidence.samples[-1].windows
                            hidden = replace(evidence, facts=replace(facts, route=0))
                            found["windows" if has_windows else stage].append((hidden, truth))
    return found


def _errors(samples: Sequence[_Sample], bars: Bars) -> tuple[Array, Array]:
    answers = [(verdict(evidence, bars), truth) for evidence, truth in samples]
    table = np.array([(abs(answer.value - truth), answer.error) for answer, truth in answers])
    errors, widths = table[np.isfinite(table[:, 0])].T
    return errors, widths


def _score(samples: Sequence[_Sample], bars: Bars) -> float:
    """The interval score on a logarithmic scale: least for the narrowest bars that hold."""
    errors, widths = np.log(np.maximum(_errors(samples, bars), 1e-3))
    return float(np.mean(widths + np.maximum(errors - widths, 0) / _MISSED))


def fit(found: dict[str, list[_Sample]]) -> Bars:
    bars = BARS
    for stage, names in _STAGES.items():
        best, earlier = _score(found[stage], bars), np.inf
        while best < earlier - 1e-3:
            earlier = best
            for name, factor in itertools.product(names, _FACTORS):
                trial = replace(bars, **{name: float(f"{getattr(bars, name) * factor:.2g}")})
                if (score := _score(found[stage], trial)) < best - 1e-3:
                    best, bars = score, trial
        errors, widths = _errors(found[stage], bars)
        print(
            f"{stage:<9} {len(errors):4} values, {np.mean(errors <= widths):.1%} within the bar, "
            f"median error {np.median(errors):.4f} and bar {np.median(widths):.4f}"
        )
    return bars


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=FOLDER)
    print(fit(samples(parser.parse_args().out)))
