"""What an item will cost in time, memory and disk, before anything is computed."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.campaign.campaign import Campaign
from pipeline.campaign.errors import OutsideChain
from pipeline.planning.check_costs import CheckCosts
from pipeline.planning.points import Item
from pipeline.quantities.rows import DOUBLED, Row, Size
from pipeline.quantities.table import TABLE
from tadm_core.cost import estimate_rung
from tadm_core.doubling import doubled
from tadm_core.models.operator import Operator
from tadm_core.models.products import product_state
from tadm_core.solver.options import SolverOptions
from tadm_core.solver.traits import Traits, traits_of

__all__ = ["WORKER_BYTES", "Estimate", "Estimator", "gemm_rate"]

WORKER_BYTES = 130e6
"""An idle worker: Python, NumPy, SciPy and Dask."""

_ITEM_SECONDS = 0.005
_RECORD_BYTES = 4096
_CHECK_GFLOP = 0.1
"""For each site, of what is decided outright."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The cost on one thread of this machine."""

    seconds: float
    peak_bytes: float
    """On top of `WORKER_BYTES`."""
    disk_bytes: float
    gflop: float


@cache
def gemm_rate(size: int = 384) -> float:
    """Measure this machine's one-thread float64 matrix product, in GFLOP a second."""
    best = np.inf
    matrix, product = np.ones((size, size)), np.empty((size, size))
    with threadpool_limits(1):
        for _ in range(12):
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            best = min(best, time.perf_counter() - start)
    return float(2e-9 * size**3 / best)


def _estimate(gflop: float, peak: float, disk: float) -> Estimate:
    return Estimate(_ITEM_SECONDS + gflop / gemm_rate(), peak, disk, gflop)


class Estimator:
    """Estimates the items of one campaign. A model's parameters are taken not to matter."""

    def __init__(self, campaign: Campaign, checks: CheckCosts | None = None) -> None:
        self._campaign, self.checks = campaign, checks or CheckCosts(campaign)
        self._estimates: dict[tuple[str, Size, Traits], Estimate] = {}
        self._traits: dict[tuple[int, bool, str], Traits] = {}
        self._hamiltonians: dict[tuple[int, bool], Operator] = {}

    def of(self, item: Item) -> Estimate:
        if item.row == "short":
            gflop, peak = self.checks.short(item.where, item.size.level) or (0, 0)
            return _estimate(gflop, peak, 0)
        if item.row == "long_time":
            return _estimate(*self.checks.long_time(item.where, item.size.level), 0)
        row = TABLE[item.row]
        key = item.row, item.size, self._traits_of(item) if row.kind == "point" else Traits()
        if key not in self._estimates:
            self._estimates[key] = _estimate(*self._cost(row, *key[1:]))
        return self._estimates[key]

    def _traits_of(self, item: Item) -> Traits:
        is_state = "state" in TABLE[item.row].subject.axes
        key = L, _, name = item.size.L, is_state, item.where["state" if is_state else "operator"]
        if key not in self._traits:
            campaign, hamiltonian = self._campaign, self._hamiltonian(L, False)
            found = Traits(is_matrix=not item.size.pure)
            with suppress(OutsideChain):  # where these parameters only stand in for others
                where = name, L, self.checks.fullest(L)
                if is_state:
                    found = campaign.state(*where).traits(hamiltonian)
                else:
                    found = traits_of(hamiltonian, campaign.operator(*where))
            self._traits[key] = found
        return self._traits[key]

    def _cost(self, row: Row, size: Size, target: Traits) -> tuple[float, float, float]:
        if row.kind == "point":
            hamiltonian = self._hamiltonian(size.L, row.subject == DOUBLED)
            options = SolverOptions(**self._campaign.solver)
            cost = estimate_rung(hamiltonian, size.method, size.D, options, size.tau, target)
            return cost.gflop, cost.peak_bytes, cost.stored_bytes + _RECORD_BYTES
        if row.kind == "preparation":
            # The bond dimension is known only afterwards. This is a gapped chain's.
            return 1.0 * size.L, 2e5 * size.L * size.dimension, 2e4 * size.L * size.dimension
        if row.kind == "check":
            return _CHECK_GFLOP * size.L, 0, _RECORD_BYTES
        return (*row.cost(size, self._hamiltonian(size.L, False)), 0) if row.cost else (0, 0, 0)

    def _hamiltonian(self, L: int, twice: bool) -> Operator:
        if (L, twice) not in self._hamiltonians:
            campaign = self._campaign
            if twice:
                state = product_state(campaign.site.states[0], L, site=campaign.site)
                hamiltonian = doubled(self._hamiltonian(L, False), state)[0]
            else:
                hamiltonian = campaign.hamiltonian(L, self.checks.fullest(L))
            self._hamiltonians[L, twice] = hamiltonian
        return self._hamiltonians[L, twice]
