"""Short rings, which speak for the bulk of a long open chain.

A ring has no ends, and its translations let it be about six sites longer at the same cost.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from tadm_core.answers.case import Case
from tadm_core.answers.facts import Setting
from tadm_core.answers.opinion import NotApplicable, Opinion
from tadm_core.answers.route import Context, Step, Trial
from tadm_core.checks.short import Sample, Sampler, limits_of_size
from tadm_core.cost import Cost
from tadm_core.models.operator import Operator
from tadm_core.routes.short_chains import ShortChains
from tadm_core.symmetry.bulk import CELL, STAND_IN, bulk_period, is_in_bulk, on_ring, ring_of
from tadm_core.symmetry.geometry import ring_step

__all__ = ["RingSample", "Rings", "boundary_floor"]

_ENDS = 0.5
"""The ends of an open chain change a value in its bulk by so many times the size, over L."""
_DENSE_GFLOP = 400.0
"""A ring is diagonalised at this extra cost, since only exact values show a smooth series."""
_RING_GFLOP = 8.0
"""The Python that closes the chain into a ring and finds that ring's symmetries."""


@dataclass(frozen=True)
class RingSample(Sample):
    """The average of one operator on one short ring."""

    row = "ring"


def boundary_floor(setting: Setting) -> float:
    """Give the error from the ends of the long chain, which no ring has."""
    return _ENDS * setting.size / setting.length


@dataclass(frozen=True)
class Rings(ShortChains):
    """It reads its samples as `ShortChains` does."""

    name = "rings"
    record = RingSample
    summary = "rings of up to {level} sites, for the bulk of a long open chain that is periodic"
    trial = Trial(levels=6, share=0.2)
    kind = "rings"

    def levels(self, case: Case) -> Sequence[int] | NotApplicable:
        state, hamiltonian = case.state, case.hamiltonian
        is_product = state is not None and state.train.max_bond == 1
        if not (is_product and math.isinf(case.tau) and bulk_period(hamiltonian, state)):
            return NotApplicable("rings need a long periodic chain in a product state.")
        # The ends of a finite chain turn a current round, and a ring would keep it.
        may_flow = case.start.train.is_complex or hamiltonian.train.is_complex
        if ring_step(hamiltonian) or (may_flow and not case.is_infinite):
            return NotApplicable("rings speak only for an open chain without currents.")
        sizes = limits_of_size(STAND_IN, case.dimension, case.exact_up_to)
        return [size for size in sizes if size < case.length]

    def cost(self, case: Case, step: Step) -> Cost | None:
        sampler, served = case.shared(_on_ring)
        cost = sampler.cost(step.level) if served and not sampler.uses_windows else None
        return cost and cost + Cost(_RING_GFLOP if step.level == 4 else 0.0)

    def run(self, case: Case, step: Step, context: Context) -> Iterator[tuple[int, Sample]]:
        sampler, served = case.shared(_on_ring)
        found = dict(zip(served, sampler.samples(step.level), strict=True))
        for index in range(len(case.operators)):
            yield index, RingSample(**vars(found.get(index, Sample(0, 0.0, 0.0))))

    def opinions(self, records: Sequence[Sample], setting: Setting) -> Iterator[Opinion]:
        for said in super().opinions(records, setting):
            yield replace(said, error=math.hypot(said.error, boundary_floor(setting)))

    def _misfit(self, samples: list[Sample], length: float) -> float:
        """A ring of whole periods has exactly the densities of the bulk."""
        return 0.0


def _on_ring(case: Case) -> tuple[Sampler, list[int]]:
    """Give the sampler of the case's ring, and the operators that lie in the bulk."""
    period = bulk_period(case.hamiltonian, case.state)
    served = [index for index, each in enumerate(case.operators) if is_in_bulk(each, CELL)]
    operators: list[Operator] = [
        on_ring(case.operators[index], period, is_infinite=case.is_infinite) for index in served
    ]
    ring = Case(*ring_of(case.hamiltonian, case.start), operators, case.tau, case.is_pure)
    return Sampler(replace(ring, exact_up_to=case.exact_up_to), _DENSE_GFLOP), served
