"""The linked-cluster sum of the time average, which speaks where its weights have died out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from tadm_core.answers.case import Case
from tadm_core.answers.facts import Setting
from tadm_core.answers.opinion import NotApplicable, Opinion, Trust
from tadm_core.answers.route import Context, Route, Step, Trial
from tadm_core.checks.clusters import Clusters, ClusterSum
from tadm_core.cost import Cost
from tadm_core.routes._samples import SIZE, arrival_time, weak_term_floor

__all__ = ["LinkedClusters"]

_LENGTHS = (10, 12, 14)
"""The longest cluster of each level. Eight sites miss too many resonances that ten find."""
_CLEAN_LENGTHS = (6, 8, 10, 12, 14, 16)
"""The same for a clean chain, whose sites may have many states."""
_FEWEST_STATES = 2**8
"""No level of a clean chain has clusters with fewer basis states than this."""
_CONVERGED = 0.02
"""On a disordered chain it has no opinion while its bar is above this share of the size."""
_SUMMED = 0.1
"""The same for a clean chain, which has no rare resonances."""
_FIRST_BAR = 0.01
"""The first level is expected to have this share of the size as its bar."""
_NEXT_LEVEL = 0.4
"""In a localised chain, the next level leaves about this share of the weights."""
_NEXT_CLEAN_LEVEL = 0.6
"""On a clean chain, the next level leaves about this share of the bar."""
_LEAST = 1e-3
"""No sum on a clean chain has a bar below this share of the size."""
_LOCALISED = 0.15
"""The sum is given up if its weights give a bar above this share of the size."""


@dataclass(frozen=True)
class LinkedClusters(Route[ClusterSum]):
    """The fields weigh the parts of the bar. `benchmarks.clusters` scores them."""

    name = "clusters"
    record = ClusterSum
    summary = "linked clusters of up to {level} sites, if the chain is clean or disordered"
    trial = Trial(is_shortcut=True)
    serves_infinite_chains = True

    last: float = 2.0
    """The bar holds the weights of the longest clusters so many times."""
    previous: float = 1.0
    """It holds those of one site less so many times."""
    floor: float = 0.05
    """This is c in the floor c · size / ℓ, for the rare resonances that span more than ℓ sites."""
    drift: float = 4.0
    """On a clean chain the bar holds the changes of the sum by its last orders so many times."""
    swing: float = 0.5
    """It also holds this share of the last change, which the mean of two orders takes out."""
    finite: float = 0.2
    """This is c in its floor c · size / L, for what no cluster knows of the whole chain."""

    def levels(self, case: Case) -> Sequence[int] | NotApplicable:
        most = min(case.exact_up_to, case.length - 2)
        if most < min(_CLEAN_LENGTHS) or math.isfinite(case.tau) or not Clusters.applies(case):
            return NotApplicable(
                "clusters need infinite time, and a clean chain or else a pure product state."
            )
        clean = (n for n in _CLEAN_LENGTHS if case.dimension**n >= _FEWEST_STATES)
        return [n for n in (clean if case.shared(Clusters).is_clean else _LENGTHS) if n <= most]

    def cost(self, case: Case, step: Step) -> Cost | None:
        return case.shared(Clusters).cost(step.level)

    def run(self, case: Case, step: Step, context: Context) -> Iterator[tuple[int, ClusterSum]]:
        return enumerate(case.shared(Clusters).sums(step.level))

    def opinions(self, records: Sequence[ClusterSum], setting: Setting) -> Iterator[Opinion]:
        top = max(records, key=lambda record: record.sites)
        if top.sites and (facts := setting.facts):
            error, label = self._bar(top, setting), f"linked clusters of up to {top.sites} sites"
            if error <= (_SUMMED if top.is_clean else _CONVERGED) * facts.size:
                span, afar = (top.sites, arrival_time(top.sites, facts)), facts.size * facts.afar
                figures = top.value - top.change / 2, error, Trust.INFERRED
                yield Opinion(self.name, label, *figures, SIZE, *span, afar=afar)

    def expected_error(self, level: int, records: Sequence[ClusterSum], setting: Setting) -> float:
        if not records:
            return _FIRST_BAR * setting.size
        top = max(records, key=lambda record: record.sites)
        if not top.sites or self._bar(top, setting) > _LOCALISED * setting.size:
            return math.inf
        if top.is_clean:
            return _NEXT_CLEAN_LEVEL * self._bar(top, setting)
        hoped = replace(top, last=_NEXT_LEVEL * top.last, previous=_NEXT_LEVEL * top.previous)
        return self._bar(replace(hoped, sites=level), setting)

    def _bar(self, top: ClusterSum, setting: Setting) -> float:
        afar = setting.size * setting.facts.afar if setting.facts else math.inf
        if top.is_clean:
            drifts = top.change + top.second_change, top.second_change + top.third_change
            own = self.drift * max(map(abs, drifts)) / 2, self.swing * top.change
            floor = setting.size * (_LEAST + self.finite / setting.length)
        else:
            own = self.last * top.last, self.previous * top.previous
            floor = self.floor * setting.size / top.sites
        return math.hypot(*own, top.error, floor + afar, weak_term_floor(setting))
