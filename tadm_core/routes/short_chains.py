"""The same case on 4, 6, 8 … sites, which speak for the long chain as far as they are like it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tadm_core.answers.case import Case
from tadm_core.answers.facts import Facts, Setting
from tadm_core.answers.opinion import Opinion, Trust
from tadm_core.answers.route import Step
from tadm_core.checks.short import Sample, Sampler
from tadm_core.cost import Cost
from tadm_core.networks.train import Array
from tadm_core.routes._samples import SampleRoute, by_sites, weak_term_floor

__all__ = ["ShortChains"]

_AGREE = 1e-6
"""A short chain bears out a pinned value if it has its own to this share of the size."""
_WITNESSES = 3
"""So many diagonalised chains must do so, and they must be the longest that are sure."""
_PINNED = 2e-3
"""The bar of a pinned value, as a share of the size, since a long chain may be degenerate."""
_SURE = 1e-4
"""A sample is sure if its own error is below this share of the size."""
_DOUBTFUL = 0.05
"""A sample is left out if its own error is above this share, and two others are below it."""
_DILUTED = 0.01
"""Two fillings differ if their densities are further apart than this."""
_TWO_CHAINS = 1.5
"""A bar from two short chains is so much wider, since nothing tests their line."""
_FILLING = 1.5
"""A value changes by at most this share of the size for each unit of a conserved density."""


@dataclass(frozen=True)
class ShortChains(SampleRoute):
    """The fields weigh the parts of the bar. `benchmarks.long_chains.fit` fits them."""

    name = "short_chains"
    summary = "the same case on up to {level} sites, if the chain is regular"

    weight: float = 5.0
    """A short chain weighs in the fit as this power of its length."""
    slope: float = 0.8
    """The fitted slope in 1/L is followed by this share."""
    scatter: float = 6.2
    """The bar holds the scatter of the short chains about the line so many times."""
    trend: float = 0.64
    """The bar holds this share of the change that the line predicts beyond the longest."""
    floor: float = 0.74
    """This is c in the floor c · size · √(1/ℓ − 1/L) / ℓ, for a longest short chain of ℓ sites."""

    def cost(self, case: Case, step: Step) -> Cost | None:
        sampler = case.shared(Sampler)
        return None if sampler.uses_windows else sampler.cost(step.level)

    def opinions(self, records: Sequence[Sample], setting: Setting) -> Iterator[Opinion]:
        if (facts := setting.facts) is None:
            return
        samples = [
            sample
            for sample in by_sites(records)
            if sample.sites < setting.length
            and not sample.windows
            # A sample that was not compared with the long chain has not been given its flux.
            and not (facts.has_flux and sample.is_alike is None)
        ]
        if pinned := _pinned(samples, facts):
            value, witnesses = pinned
            error = math.hypot(_PINNED * facts.size, witnesses[-1].error)
            yield self._opinion(value, error, Trust.PINNED, witnesses[-1], setting)
        elif len(samples := _usable(samples, facts.size)) >= self.least_levels:
            value, error = self._fitted(samples, setting.length, facts.size)
            error = math.hypot(error, weak_term_floor(setting), samples[-1].error)
            yield self._opinion(value, error, Trust.INFERRED, samples[-1], setting)

    def expected_error(self, level: int, records: Sequence[Sample], setting: Setting) -> float:
        is_pinned = any(said.trust == Trust.PINNED for said in self.opinions(records, setting))
        return math.inf if is_pinned else super().expected_error(level, records, setting)

    def _opinion(
        self, value: float, error: float, trust: Trust, longest: Sample, setting: Setting
    ) -> Opinion:
        label = f"short chains of up to {longest.sites} sites"
        return Opinion(self.name, label, value, error, trust, "size", longest.sites, setting.tau)

    def _fitted(self, samples: list[Sample], length: int, size: float) -> tuple[float, float]:
        """Fit the line a + b/ℓ through the short chains, and read it off at the long one."""
        sites = np.array([sample.sites for sample in samples])
        weights = (sites / sites[-1]) ** self.weight
        weights /= weights.sum()
        x, ahead = 1 / sites - weights @ (1 / sites), 1 / length - weights @ (1 / sites)

        def line(values: Sequence[float]) -> tuple[float, float, Array]:
            y = np.array(values) - weights @ values
            slope = (weights @ (x * y)) / (weights @ x**2)
            return float(weights @ values), float(slope), y - (slope * x if len(x) > 2 else 0)

        mean, slope, residuals = line([sample.late_value for sample in samples])
        scatter = math.sqrt(weights @ residuals**2) if len(x) > 2 else abs(residuals[0])
        # The densities of the short chains must lead to those of the long one, as the values do.
        shifts = (line([getattr(s, name) for s in samples]) for name in Sample.SHIFTS)
        misfit = math.hypot(*(shift + rise * ahead for shift, rise, _ in shifts))
        gap = 1 / sites[-1] - 1 / length
        error = math.hypot(
            self.scatter * scatter,
            self.trend * slope * gap,
            self.floor * size * math.sqrt(gap) / sites[-1],
            _FILLING * size * misfit,
        )
        # A few excitations thin out as 1/L, so a slope that comes with theirs is followed in full.
        share = (
            1.0 if abs(samples[-1].charge_shift) > _DILUTED and misfit < _DILUTED else self.slope
        )
        return float(mean + share * slope * ahead), error * (_TWO_CHAINS if len(x) == 2 else 1.0)


def _pinned(samples: list[Sample], facts: Facts) -> tuple[float, list[Sample]] | None:
    """Give the value that the long chain's symmetries pin, with the chains that bear it out."""
    dense = (sample for sample in samples if sample.duration == math.inf)
    sure = [sample for sample in dense if sample.error <= _SURE * facts.size]
    if facts.is_pinned is None:  # facts that do not say it leave the short chains to show it
        witnesses = sure[-_WITNESSES:]
        value = witnesses[-1].value if witnesses else math.nan
        deviations = [abs(each.value - value) for each in witnesses]
    else:
        witnesses = [each for each in sure if each.deviation is not None][-_WITNESSES:]
        value, deviations = facts.pinned_value, [each.deviation or 0.0 for each in witnesses]
    is_borne_out = len(witnesses) == _WITNESSES and max(deviations) <= _AGREE * facts.size
    return (value, witnesses) if is_borne_out and facts.is_pinned is not False else None


def _usable(samples: list[Sample], size: float) -> list[Sample]:
    """Leave out the chains with other symmetries, and doubtful ones if enough others are sure."""
    is_any_unlike = any(sample.is_alike is False for sample in samples)
    alike = [sample for sample in samples if sample.is_alike or not is_any_unlike]
    sure = [sample for sample in alike if sample.error <= _DOUBTFUL * size]
    return sure if len(sure) >= ShortChains.least_levels else alike
