"""The chains that have a name. A new one is one function and one row of `MODELS`.

They all have the form

    H = Σ_{j<k} J(k − j) bond(j, k) − Σ_j [hx x_j + (hz + w_j) z_j]

with J(r) = J / r^alpha, plus J2 at r = 2, and random fields w_j that are uniform in [−W, W).
The default alpha = ∞ couples nearest neighbours only. On a ring r is the shorter way round.
"""

import hashlib
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

from tadm_core.errors import InputError
from tadm_core.models.operator import Operator
from tadm_core.models.spins import dimension_of
from tadm_core.models.terms import Term

__all__ = [
    "MODELS",
    "NamedModel",
    "check_parameter",
    "heisenberg",
    "ising",
    "model_terms",
    "random_fields",
    "xxz",
]

_TILTED = math.sqrt(0.5)
_MAX_SEED = 2**53 - 1  # beyond it, a seed would change on its way through a float


def ising(
    L: int,
    J: float = 1.0,
    hx: float = _TILTED,
    hz: float = _TILTED,
    *,
    J2: float = 0.0,
    alpha: float = math.inf,
    W: float = 0.0,
    seed: int = 0,
    spin: float = 0.5,
    boundary: str = "open",
) -> Operator:
    """H = −J ΣZZ − hx ΣX − hz ΣZ in Pauli matrices; by default the paper's chain.

    For a higher spin s, X and Z stand for Sx/s and Sz/s.
    """
    parameters = {"J": J, "hx": hx, "hz": hz, "J2": J2, "alpha": alpha, "W": W, "seed": seed}
    return _hamiltonian("ising", L, parameters, spin, boundary)


def xxz(
    L: int,
    J: float = 1.0,
    delta: float = 1.0,
    hx: float = 0.0,
    hz: float = 0.0,
    *,
    J2: float = 0.0,
    alpha: float = math.inf,
    W: float = 0.0,
    seed: int = 0,
    spin: float = 0.5,
    boundary: str = "open",
) -> Operator:
    """H = J Σ(SxSx + SySy + delta SzSz) − hx ΣSx − hz ΣSz in spin operators."""
    parameters = {"J": J, "hx": hx, "hz": hz, "J2": J2, "alpha": alpha, "W": W, "seed": seed}
    return _hamiltonian("xxz", L, parameters | {"delta": delta}, spin, boundary)


def heisenberg(
    L: int,
    J: float = 1.0,
    hx: float = 0.0,
    hz: float = 0.0,
    *,
    J2: float = 0.0,
    alpha: float = math.inf,
    W: float = 0.0,
    seed: int = 0,
    spin: float = 0.5,
    boundary: str = "open",
) -> Operator:
    """H = J ΣS·S − hx ΣSx − hz ΣSz in spin operators."""
    parameters = {"J": J, "hx": hx, "hz": hz, "J2": J2, "alpha": alpha, "W": W, "seed": seed}
    return _hamiltonian("heisenberg", L, parameters, spin, boundary)


@dataclass(frozen=True, slots=True)
class NamedModel:
    """What sets one named chain apart from the others."""

    defaults: Mapping[str, float]
    bond: Callable[[Mapping[str, float]], Mapping[str, float]]
    """From the parameters to the weight of each S S coupling on a bond."""
    pauli: bool = False
    """Whether spins count in units of their length, as Pauli matrices do."""


def _defaults(function: Callable[..., Operator]) -> dict[str, float]:
    parameters = inspect.signature(function).parameters
    return {name: p.default for name, p in parameters.items() if name not in _NO_PARAMETERS}


_NO_PARAMETERS = ("L", "spin", "boundary")
MODELS: Mapping[str, NamedModel] = {
    "ising": NamedModel(_defaults(ising), lambda _: {"Sz": -1}, pauli=True),
    "xxz": NamedModel(_defaults(xxz), lambda p: {"Sx": 1, "Sy": 1, "Sz": p["delta"]}),
    "heisenberg": NamedModel(_defaults(heisenberg), lambda _: {"Sx": 1, "Sy": 1, "Sz": 1}),
}


def random_fields(L: int, W: float, seed: int) -> list[float]:
    """Draw one field for each site, uniform in [−W, W).

    A field is a hash of the seed and the site, not a draw from NumPy, whose streams may change
    between versions while stored results depend on them. A longer chain extends a shorter one.
    """
    check_parameter("seed", seed)
    digests = (hashlib.sha256(f"field {int(seed)} {site}".encode()).digest() for site in range(L))
    return [W * ((int.from_bytes(digest[:8], "big") >> 11) / 2**52 - 1) for digest in digests]


def check_parameter(name: str, value: object) -> None:
    """Raise `InputError` unless `value` suits the parameter `name` of a named model."""
    if not isinstance(value, float | int | Real):  # the abstract test alone is slow
        raise InputError(f"{name} is {value!r}, but H is only Hermitian if it is a real number.")
    number = float(value)
    if name == "alpha":
        if not number >= 0:
            raise InputError(f"alpha is {value}. Use 0 or more, or inf for nearest neighbours.")
    elif name == "seed":
        if not (0 <= number <= _MAX_SEED and number.is_integer()):
            raise InputError(f"seed is {value}. Use a whole number from 0 to 2^53 - 1.")
    elif not math.isfinite(number):
        raise InputError(f"{name} is {value}. Use a finite number.")


def model_terms(
    name: str, L: int, parameters: Mapping[str, float], *, spin: float, periodic: bool
) -> list[Term]:
    """Write out the model `name`, given a value for each of its parameters."""
    model, p = MODELS[name], parameters
    for parameter in model.defaults:
        check_parameter(parameter, p[parameter])
    unit = 2 / (dimension_of(spin) - 1) if model.pauli else 1.0
    terms = [Term(axis, -unit * p[h]) for axis, h in (("Sx", "hx"), ("Sz", "hz")) if p[h]]
    if p["W"]:
        terms.append(Term("Sz", random_fields(L, -unit * p["W"], int(p["seed"]))))
    couplings = _couplings(L, p["J"], p["J2"], p["alpha"], periodic)
    for axis, weight in model.bond(p).items():
        terms += [Term((axis, axis), unit**2 * weight * J, sites) for sites, J in couplings]
    return terms


def _couplings(
    L: int, J: float, J2: float, alpha: float, periodic: bool
) -> list[tuple[tuple[int, int] | None, float]]:
    """Give each pair of sites with its coupling; None stands for all nearest neighbours."""
    couplings: list[tuple[tuple[int, int] | None, float]] = [(None, J)] if L > 1 else []
    if J2 and L > 2:
        couplings += [((j, (j + 2) % L), J2) for j in range(L if periodic else L - 2)]
    if alpha < math.inf:
        for j in range(L):
            for k in range(j + 2, L):
                distance = min(k - j, L - k + j) if periodic else k - j
                if distance > 1:
                    couplings.append(((j, k), J * distance**-alpha))
    return couplings


def _hamiltonian(
    name: str, L: int, parameters: Mapping[str, float], spin: float, boundary: str
) -> Operator:
    terms = model_terms(name, L, parameters, spin=spin, periodic=boundary == "periodic")
    return Operator.from_terms(terms, L, spin=spin, boundary=boundary)
