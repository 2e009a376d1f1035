"""Ground states by two-site DMRG, with a second search for the gap above them.

A pair of sites is held as one tensor (left, physical, physical, right).
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.exponential import bounded_product, exponential
from tadm_core.models.fingerprint import digest
from tadm_core.models.operator import Operator
from tadm_core.models.site_units import in_site_units
from tadm_core.models.state import State, product_state
from tadm_core.networks import algebra
from tadm_core.networks.compression import compress, right_canonical, split_norm
from tadm_core.networks.contractions import (
    apply_local,
    as_matrix,
    half_product,
    project_local,
    sandwich,
)
from tadm_core.networks.decompositions import truncated_svd
from tadm_core.networks.train import Array, Train, flip
from tadm_core.resuming import Observer, Snapshot, Trail, restore_rng, rng_state
from tadm_core.solver.environments import operator_environments, overlap_environments

__all__ = ["GroundState", "GroundStateWarning", "ground_state"]

_FIRST_BOND = 16
_MIXING = (1e-1, 1e-2)
"""The size of the perturbations in the opening sweeps, relative to the state."""
_COOLING_STEPS = 6
_LANCZOS_STEPS = 20
_SMALLEST_GAP = 1e-6
"""A gap below this share of the energy scale of one site counts as a degeneracy."""
_ROUNDING = 1e-14
_MAX_SEARCHES = 8
_SCALARS = ("bond", "energy", "residual", "truncation", "sweeps", "position", "previous")
"""With its tensors, all that the rest of a search depends on."""


class GroundStateWarning(UserWarning):
    """The ground state is degenerate, or its search did not settle."""


@dataclass(frozen=True, slots=True)
class GroundState:
    """A ground state with the figures that say how far to trust it."""

    state: State
    energy: float
    variance: float
    """⟨H²⟩ - ⟨H⟩², computed without cancellation."""
    truncation: float
    """The weight dropped by the last sweep and the final compression, summed over the bonds."""
    gap: float
    """The distance to the next level: a variational estimate, stopped once it moves by 1%."""
    degenerate: bool
    converged: bool


def ground_state(
    hamiltonian: Operator,
    *,
    max_bond: int = 128,
    cutoff: float = 1e-10,
    max_sweeps: int = 40,
    seed: int = 0,
    resume: Snapshot | None = None,
    observer: Observer | None = None,
) -> GroundState:
    """The lowest state of a Hermitian H, real if H is.

    Schmidt values below `cutoff` times the largest are dropped, so the state's own error is
    about `cutoff` unless `max_bond` is reached. `observer` is called after each local update, and
    `resume` takes the ``snapshot()`` of what it was given.
    """
    _check(hamiltonian, max_bond, cutoff, max_sweeps, seed)
    length = hamiltonian.length
    mpo, offset, scale = in_site_units(hamiltonian)
    if length == 1 or scale == 0:
        energies, vectors = np.linalg.eigh(mpo.tensors[0][0, :, :, 0])
        train = Train((vectors[None, :, :1],) * length)
        gap, variance, truncation, converged = float(energies[1] - energies[0]), 0.0, 0.0, True
    else:
        options = [str(each) for each in (max_bond, cutoff, max_sweeps, seed)]
        trail = Trail(lambda: digest([hamiltonian.fingerprint(), *options]), resume, observer)
        best, gap = _find(mpo, max_bond, cutoff, max_sweeps, np.random.default_rng(seed), trail)
        train, variance = best.train, best.variance
        truncation, converged = best.truncation, best.converged

    result = GroundState(
        state=State.from_tensors(train.tensors),
        energy=offset + scale * sandwich(train, mpo, train).real,
        variance=scale**2 * variance,
        truncation=truncation,
        gap=scale * max(gap, 0.0),
        degenerate=scale == 0 or gap <= max(_SMALLEST_GAP, variance),
        converged=converged,
    )
    _warn(result)
    return result


@dataclass(frozen=True, slots=True)
class _Candidate:
    """What a search has found, before a rival has tried to get below it."""

    train: Train
    energy: float
    variance: float
    truncation: float
    converged: bool

    def saved(self) -> dict[str, Any]:
        figures = [self.energy, self.variance, self.truncation, self.converged]
        return {**self.train.to_arrays("best_"), "best": figures}

    @classmethod
    def restored(cls, saved: Snapshot) -> "_Candidate":
        energy, variance, truncation, converged = saved["best"].tolist()
        return cls(Train.from_arrays(saved, "best_"), energy, variance, truncation, bool(converged))


def _find(
    mpo: Train,
    max_bond: int,
    cutoff: float,
    max_sweeps: int,
    rng: np.random.Generator,
    trail: Trail,
) -> tuple[_Candidate, float]:
    """Search until a rival finds nothing lower, and give the state with the gap above it."""
    cooled = _cooled(mpo, rng)
    start, saved = _start(cooled, rng), trail.saved
    attempt, best = int(saved.get("attempt", 0)), None
    if "best" in saved:
        best = _Candidate.restored(saved)

    def mark(search: _Search) -> None:
        trail.mark({**search.saved(), **(best.saved() if best else {}), "attempt": attempt})

    while True:
        if best is None:
            search = _Search(mpo, start, max_bond, cutoff / 10, rng, mark, saved)
            converged, saved = _converge(search, max_sweeps), {}
            train = compress(search.train, cutoff)
            dropped = algebra.add(search.train, algebra.scale(train, -1))
            truncation = search.truncation + algebra.norm(dropped) ** 2
            train = Train(train.tensors)
            best = _Candidate(train, search.energy, _variance(mpo, train), truncation, converged)
            start = _start(cooled, rng)
        rival = _Search(mpo, start, max_bond, 1e-6, rng, mark, saved, avoid=best.train)
        resolution = max(_SMALLEST_GAP, best.variance)
        gap, saved, attempt = _gap(rival, best.energy, resolution, max_sweeps), {}, attempt + 1
        if gap > -resolution:
            return best, gap
        if attempt == _MAX_SEARCHES:
            return replace(best, converged=False), gap
        start, best = rival.train, None  # the search was caught in a local minimum


def _check(hamiltonian: Operator, max_bond: int, cutoff: float, sweeps: int, seed: int) -> None:
    for name, value, least in (
        ("max_bond", max_bond, 1),
        ("max_sweeps", sweeps, 1),
        ("seed", seed, 0),
    ):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is {value!r}. It must be a whole number of at least {least}.")
    if not 1e-13 <= cutoff < 1:
        raise InputError(f"cutoff is {cutoff}. It must be at least 1e-13 and below 1.")
    if not hamiltonian.is_hermitian():
        raise InputError("The Hamiltonian is not Hermitian. Add the adjoint of each term.")


def _warn(result: GroundState) -> None:
    if result.degenerate:
        warnings.warn(
            f"The ground state is degenerate as far as can be told (gap {result.gap:.1e}). The "
            "state returned is one of several and depends on the seed. Add a small field that "
            "selects one.",
            GroundStateWarning,
            stacklevel=3,
        )
    if not result.converged:
        warnings.warn(
            f"The ground state search did not settle (energy variance {result.variance:.1e}). "
            "Raise max_sweeps, or try another seed.",
            GroundStateWarning,
            stacklevel=3,
        )


def _cooled(mpo: Train, rng: np.random.Generator) -> Train:
    """A generic state after some imaginary time: a global step, which sweeps cannot take."""
    step = Train(exponential(mpo, -1.0, 1e-4, _FIRST_BOND, rng).tensors)
    dimension = mpo.tensors[0].shape[1]
    column = Train(tuple(rng.uniform(0.5, 1, (len(mpo), 1, dimension, 1, 1))))
    for _ in range(_COOLING_STEPS):
        column = bounded_product(step, column, 1e-8, _FIRST_BOND, rng)
    return Train(tuple(tensor[:, :, 0] for tensor in column.tensors))


def _start(cooled: Train, rng: np.random.Generator) -> Train:
    """The cooled state plus a random one and the ordered ones, for the first sweep to weigh."""
    length, dimension = len(cooled), cooled.tensors[0].shape[1]
    bonds = [1, *[4] * (length - 1), 1]
    shapes = ((bonds[site], dimension, bonds[site + 1]) for site in range(length))
    parts = [cooled, right_canonical(Train(tuple(rng.normal(size=shape) for shape in shapes)))]
    for axis in "xyz":
        up, down = "+" + axis, "-" + axis
        for pattern in [up], [down], [up, down], [down, up]:
            parts.append(product_state(pattern, length, spin=(dimension - 1) / 2).train)
    phases = np.exp(2j * np.pi * rng.random(len(parts)))
    total = reduce(algebra.add, map(algebra.scale, (Train(part.tensors) for part in parts), phases))
    return compress(total if cooled.is_complex else algebra.real_part(total))


class _Search:
    """A state that sweeps lower in energy; with `avoid`, among those orthogonal to that one."""

    def __init__(
        self,
        mpo: Train,
        start: Train,
        max_bond: int,
        cutoff: float,
        rng: np.random.Generator,
        after_update: Callable[["_Search"], None],
        saved: Snapshot,
        avoid: Train | None = None,
    ) -> None:
        self.tensors = list(right_canonical(start).tensors)
        self.max_bond, self.cutoff = max_bond, cutoff
        self.bond = min(_FIRST_BOND, max_bond)
        self.energy = self.residual = math.inf
        self.truncation = 0.0
        self.sweeps = self.position = 0
        self.previous = math.inf
        """What the stopping rule found after the sweep before."""
        if saved:
            self.tensors = list(Train.from_arrays(saved).tensors)
            vars(self).update({name: saved[name].item() for name in _SCALARS})
            restore_rng(rng, saved["rng"])
        self._after_update = after_update
        self._mpo, self._rng, self._avoid = mpo.tensors, rng, avoid
        self._blocks = operator_environments(self.tensors, mpo.tensors)
        self._overlaps = overlap_environments(self.tensors, avoid.tensors if avoid else ())
        # The levels of a traceless H average to zero, so the gap is at most twice the depth.
        self._penalty = 3 * abs(sandwich(avoid, mpo, avoid)) if avoid else 0.0

    @property
    def train(self) -> Train:
        return Train(tuple(self.tensors))

    @property
    def can_grow(self) -> bool:
        """Whether the present limit on the bonds binds, and is not yet the last."""
        return self.bond < self.max_bond and self.train.max_bond >= self.bond

    def saved(self) -> dict[str, Any]:
        scalars = {name: getattr(self, name) for name in _SCALARS}
        return {**self.train.to_arrays(), **scalars, "rng": rng_state(self._rng)}

    def grow(self) -> None:
        self.bond = min(2 * self.bond, self.max_bond)

    def sweep(self, mixing: float = 0.0) -> None:
        """There and back. The residual and the truncation are those of the way back."""
        pairs = len(self.tensors) - 1
        while self.position < 2 * pairs:
            if self.position == pairs:
                self.residual = self.truncation = 0.0
            site = min(self.position, 2 * pairs - 1 - self.position)
            self._update(site, self.position < pairs, mixing)
            self.position += 1
            self._after_update(self)
        self.sweeps, self.position = self.sweeps + 1, 0

    def _update(self, site: int, rightwards: bool, mixing: float) -> None:
        left, right = self._blocks.left(site), self._blocks.right(site + 1)
        pair = np.tensordot(self.tensors[site], self.tensors[site + 1], axes=1)
        if mixing:
            # Lanczos never leaves an eigenvector or a symmetry sector by itself.
            pair = pair + mixing * split_norm(self._rng.normal(size=pair.shape))[0]
        goal = max(self.cutoff / 10, _ROUNDING * len(self.tensors))
        self.energy, vector, residual = _lowest(self._local(site, left, right), pair.ravel(), goal)
        pair = vector.reshape(pair.shape)
        if rightwards:
            first, second, dropped = self._split(pair, left, self._mpo[site], mixing)
        else:
            second, first, dropped = self._split(pair.T, right, flip(self._mpo[site + 1]), mixing)
            first, second = flip(first), flip(second)
        for place, tensor in (site, first), (site + 1, second):
            self.tensors[place] = np.ascontiguousarray(tensor)
            self._blocks.changed(place)
            self._overlaps.changed(place)
        self.residual = max(self.residual, residual)
        self.truncation += dropped

    def _local(self, site: int, left: Array, right: Array) -> Callable[[Array], Array]:
        """H on two sites, with the penalty, as a map of flat vectors."""
        both = np.tensordot(self._mpo[site], self._mpo[site + 1], axes=1)  # w s t u v x
        square = both.shape[1] ** 2
        matrix = as_matrix(both.swapaxes(2, 3).reshape(len(both), square, square, -1))
        avoided = None
        if self._avoid:
            pair = np.tensordot(self._avoid.tensors[site], self._avoid.tensors[site + 1], axes=1)
            avoided = project_local(
                self._overlaps.left(site),
                pair.reshape(len(pair), square, -1),
                self._overlaps.right(site + 1),
            ).ravel()

        def apply(vector: Array) -> Array:
            image = apply_local(left, matrix, right, vector.reshape(len(left), square, -1)).ravel()
            if avoided is not None:
                image = image + self._penalty * np.vdot(avoided, vector) * avoided
            return image

        return apply

    def _split(
        self, pair: Array, block: Array, operator: Array, mixing: float
    ) -> tuple[Array, Array, float]:
        """An orthonormal tensor, the normalised rest, and the weight that was dropped."""
        left, physical, _, right = pair.shape
        matrix = spanned = pair.reshape(left * physical, -1)
        if mixing:
            # White's perturbation: also keep the states that terms reaching across the cut need.
            reached = half_product(block, as_matrix(operator), pair.reshape(left, physical, -1))
            spanned = np.hstack([matrix, mixing * split_norm(reached)[0]])
        basis = truncated_svd(spanned, self.cutoff, self.bond)[0]
        rest = basis.conj().T @ matrix
        dropped = float(np.linalg.norm(matrix - basis @ rest)) ** 2
        rest = rest / np.linalg.norm(rest)
        return basis.reshape(left, physical, -1), rest.reshape(-1, physical, right), dropped


def _lowest(
    apply: Callable[[Array], Array], start: Array, goal: float
) -> tuple[float, Array, float]:
    """A few Lanczos steps: the lowest Ritz pair, and the residual that `start` had."""
    vector = start / np.linalg.norm(start)
    image = apply(vector)
    basis = np.empty((min(_LANCZOS_STEPS, len(start)), len(start)), image.dtype)
    diagonal: list[float] = []
    couplings: list[float] = []
    for step in range(len(basis)):
        basis[step] = vector
        diagonal.append(float(np.vdot(vector, image).real))
        known = basis[: step + 1]
        for _ in range(2):
            image = image - (known @ image.conj()).conj() @ known
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(couplings, -1))
        couplings.append(float(np.linalg.norm(image)))
        if couplings[-1] * abs(vectors[-1, 0]) <= max(goal, 1e-3 * couplings[0]):
            break
        vector = image / couplings[-1]
        image = apply(vector)
    return float(values[0]), vectors[:, 0] @ basis[: len(diagonal)], couplings[0]


def _sweeps(search: _Search, max_sweeps: int) -> Iterator[None]:
    """Open with mixing, then sweep while the caller goes on, raising the bonds as they fill."""
    for mixing in _MIXING[search.sweeps :]:
        search.sweep(mixing)
    while search.sweeps < len(_MIXING) + max_sweeps:
        search.sweep()
        yield
        if search.can_grow:
            search.grow()


def _converge(search: _Search, max_sweeps: int) -> bool:
    """Sweep until the residual is no more than truncation and rounding explain."""
    for _ in _sweeps(search, max_sweeps):
        floor = math.sqrt(search.truncation) + search.cutoff + _ROUNDING * len(search.tensors)
        # How much residual a truncation leaves depends on the norm of the local H.
        allowed = floor * (100 if search.residual > 0.8 * search.previous else 5)
        if not search.can_grow and search.residual <= allowed:
            return True
        search.previous = search.residual
    return False


def _gap(rival: _Search, energy: float, resolution: float, max_sweeps: int) -> float:
    """How far above `energy` the rival settles; negative if it finds a lower state."""
    gap = math.inf
    for _ in _sweeps(rival, max_sweeps):
        gap = rival.energy - energy
        if gap <= resolution or abs(rival.previous - gap) < 0.01 * gap:
            break
        rival.previous = gap
    return gap


def _variance(mpo: Train, state: Train) -> float:
    """‖(H - E)ψ‖², by QR along the chain."""
    identity = algebra.identity(len(state), state.tensors[0].shape[1])
    shifted = compress(algebra.add(mpo, algebra.scale(identity, -sandwich(state, mpo, state).real)))
    carry = np.ones((1, 1, 1))
    for operator, tensor in zip(shifted.balanced().tensors, state.tensors, strict=True):
        half = half_product(carry, as_matrix(operator), tensor)
        triangle = np.asarray(np.linalg.qr(half, mode="r"))
        carry = triangle.reshape(len(triangle), -1, tensor.shape[2])
    return float(np.linalg.norm(carry)) ** 2
