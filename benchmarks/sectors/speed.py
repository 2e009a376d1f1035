"""`exact` and `long_time` beside their peers. Set-up is counted, and compilation is not."""

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from quspin.tools.evolution import expm_multiply_parallel
from threadpoolctl import threadpool_limits

from benchmarks.sectors.rings import Hubbard, Ising, Pxp, Ring, Xxz
from tadm_core.exact.following.runs import STRIDE, Recurrence
from tadm_core.exact.following.stored import StoredVectors
from tadm_core.exact.following.vectors import Team
from tadm_core.exact.space import Space
from tadm_core.models.energies import energies
from tadm_core.networks.train import Array
from tadm_core.reference.exact import diagonalise
from tadm_core.reference.long_time import LongTimeProgress, long_time
from tadm_core.symmetry.analysis import analyse

__all__ = ["compile_kernels", "exact", "long_runs", "quspin_average", "threads"]

_RUNS = (
    (Ising(24), 700, 0.43232, 0.00183),
    (Xxz(28), 1000, -0.14511, 0.00055),
    (Pxp(32), 4000, -0.31829, 0.01494),
)
"""Each ring with a duration, and with the mean of ZZ and its doubt from another program."""
_PEER_STEP = 2.0
"""The time by which QuSpin's exponential advances at once. Longer steps gain next to nothing."""
_BETWEEN_PEERS = 8.0
"""The peers take a turn after so many seconds, so that all meet the same load on the machine."""


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def compile_kernels() -> None:
    long_time(*Ising(21).case(), tau=1e-3)
    quspin_average(Xxz(4))


def quspin_average(ring: Ring) -> float:
    """Diagonalise in each of QuSpin's sectors, and keep the coherence within equal levels."""
    total = 0.0
    for basis, start in ring.sectors():
        hamiltonian, operator = ring.matrices(basis, np.float64)
        levels, vectors = hamiltonian.eigh(driver="evd")
        firsts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-11)
        parts = np.add.reduceat(vectors * (start @ vectors), firsts, axis=1)
        total += float(operator.diagonal() @ np.einsum("ij,ij->i", parts, parts))
    return total


def _our_average(ring: Ring) -> float:
    hamiltonian, state, (operator,) = ring.case()
    return float(diagonalise(hamiltonian).expectation(state, operator))


def exact() -> None:
    """The two sides take turns, and the best time of each counts."""
    sides = _our_average, quspin_average
    for ring, turns in (Ising(16), 5), (Ising(18), 2), (Xxz(20), 5), (Hubbard(10), 5):
        seconds, values = np.zeros((turns, 2)), [0.0, 0.0]
        for turn, (side, average) in itertools.product(range(turns), enumerate(sides)):
            began = time.process_time()
            values[side] = average(ring)
            seconds[turn, side] = time.process_time() - began
        ours, theirs = seconds.min(axis=0)
        print(
            f"{ring}: exact {ours:.2f} s. QuSpin takes {theirs / ours:.2f} times as long, and "
            f"differs by {abs(values[0] - values[1]):.0e}"
        )


class _Peers:
    """QuSpin's exponential in single precision, and our recurrence with a SciPy matrix."""

    def __init__(self, ring: Ring) -> None:
        began, self._sectors = time.perf_counter(), []
        for basis, start in ring.sectors():
            hamiltonian, operator = ring.matrices(basis, np.float32)
            leap = expm_multiply_parallel(hamiltonian.tocsr(), -1j * _PEER_STEP, np.complex64)
            work = np.zeros(2 * basis.Ns, np.complex64)
            self._sectors.append((leap, operator.diagonal(), start.astype(np.complex64), work))
        self.quspin_setup, began = time.perf_counter() - began, time.perf_counter()
        hamiltonian, state, (operator,) = ring.case()
        space = Space(analyse(hamiltonian, state))
        scaled = space.hamiltonian * (2 / energies(hamiltonian).width)
        self._matrix = scaled.astype(np.float32)
        self._diagonal = space.matrix(operator).diagonal().astype(np.float32)
        self._now: Array = space.vector().astype(np.float32)
        self._before: Array = self._matrix @ self._now / 2
        self.scipy_setup = time.perf_counter() - began
        self.leaps, self.strides = list[float](), list[float]()

    def take_turn(self) -> None:
        self.leaps.append(_timed(self._leap))
        self.strides += [_timed(self._stride) for _ in range(3)]

    def _leap(self) -> None:
        for leap, diagonal, vector, work in self._sectors:
            leap.dot(vector, work_array=work, overwrite_v=True)
            np.vdot(vector, diagonal * vector)

    def _stride(self) -> None:
        for _ in range(STRIDE):
            np.subtract(self._matrix @ self._now, self._before, out=self._before)
            self._now, self._before = self._before, self._now
        self._now @ (self._diagonal * self._now)


def _long_run(ring: Ring, duration: float, known: float, doubt: float) -> None:
    peers, paused, last, steps = _Peers(ring), 0.0, 0.0, 0.0

    def observe(progress: LongTimeProgress) -> None:
        nonlocal paused, last, steps
        steps = progress.step / progress.share
        if time.perf_counter() - last > _BETWEEN_PEERS:
            paused += _timed(peers.take_turn)
            last = time.perf_counter()

    began = time.perf_counter()
    run = long_time(*ring.case(), duration=duration, observer=observe)
    seconds = time.perf_counter() - began - paused
    quspin = peers.quspin_setup + np.mean(peers.leaps) * run.duration / _PEER_STEP
    plain = peers.scipy_setup + np.mean(peers.strides) * steps / STRIDE
    print(
        f"{ring} to t = {run.duration:.0f}: {seconds:.0f} s. QuSpin takes {quspin / seconds:.1f} "
        f"times as long, and SciPy {plain / seconds:.1f}. ZZ is {run.expectations[0]:.5f} ± "
        f"{run.errors[0]:.5f}, and known as {known} ± {doubt}"
    )


def long_runs() -> None:
    """The peers' times for the whole duration are those of their turns, scaled up."""
    for each in _RUNS:
        _long_run(*each)


def threads() -> None:
    for ring, *_ in _RUNS:
        hamiltonian, state, operators = ring.case()
        space, unit, runs = Space(analyse(hamiltonian, state)), energies(hamiltonian).width, []
        with Team() as alone, Team() as pair:
            for count, team in (1, alone), (2, pair):
                with threadpool_limits(count):
                    vectors = StoredVectors(space, team, unit, needs_phases=False)
                    runs.append(Recurrence(vectors, unit, operators, 100.0))
            times = [[_timed(partial(run.advance, n)) for run in runs] for n in range(150)]
        one, two = np.sum(times, axis=0)
        print(f"{ring}: two threads step {one / two:.2f} times as fast as one")
