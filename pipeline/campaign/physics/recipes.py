"""How to make an initial state, in a form that is cheap to hash and to send to a worker."""

from dataclasses import dataclass
from typing import Any

from pipeline.campaign.errors import Refusal
from pipeline.campaign.physics.chain import Chain
from pipeline.campaign.physics.state_file import StateFile
from pipeline.campaign.reading.schema_targets import StateSpec
from pipeline.campaign.reading.values import Value, at
from tadm_core.models.fingerprint import digest, rounded
from tadm_core.models.gibbs import gibbs
from tadm_core.models.named_states import FLIPS, PATTERNS, flip
from tadm_core.models.operator import Operator
from tadm_core.models.state import State, product_state
from tadm_core.resuming import Observer, Snapshot
from tadm_core.solver.ground_state import ground_state

__all__ = ["Pattern", "Preparation", "StateRecipe", "inverse_temperature", "pattern", "recipe"]

Pattern = tuple[str | tuple[float, ...], ...]
"""Directions and Bloch vectors, to be repeated along the chain."""


@dataclass(frozen=True, slots=True)
class Preparation:
    """The heavy step that several states may share: a ground state or a Gibbs state."""

    hamiltonian: Operator
    beta: float | None = None
    """None for the ground state."""
    max_bond: int | None = None
    """None for the default, which is no part of the fingerprint."""

    @property
    def kind(self) -> str:
        """Either "ground_state" or "gibbs"."""
        return "ground_state" if self.beta is None else "gibbs"

    def fingerprint(self) -> str:
        """Hash the physics."""
        beta = [] if self.beta is None else [rounded(self.beta)]
        bond = [] if self.max_bond is None else [self.max_bond]
        return digest([self.kind, self.hamiltonian.fingerprint(), *beta, *bond])

    def run(
        self, resume: Snapshot | None = None, observer: Observer | None = None
    ) -> tuple[State, dict[str, float | bool]]:
        """Compute the state, with the figures that tell how good it is."""
        options: dict[str, Any] = {"resume": resume, "observer": observer}
        options |= {} if self.max_bond is None else {"max_bond": self.max_bond}
        if self.beta is not None:
            warm = gibbs(self.hamiltonian, self.beta, **options)
            return warm.state, {"error": float(warm.error)}
        ground = ground_state(self.hamiltonian, **options)
        return ground.state, {
            "energy": float(ground.energy),
            "variance": float(ground.variance),
            "truncation": float(ground.truncation),
            "gap": float(ground.gap),
            "degenerate": bool(ground.degenerate),
            "converged": bool(ground.converged),
        }


@dataclass(frozen=True, slots=True)
class StateRecipe:
    """A source of a state, and the operators that then act on it. It holds no labels."""

    L: int
    spin: float
    source: Pattern | StateFile | Preparation
    factors: tuple[Operator, ...] = ()

    @property
    def preparation(self) -> Preparation | None:
        """The step that must run before `build`, if any."""
        return self.source if isinstance(self.source, Preparation) else None

    @property
    def pure(self) -> bool:
        """Whether the state will be an MPS."""
        if isinstance(self.source, Preparation):
            return self.source.beta is None
        if isinstance(self.source, StateFile):
            return self.source.pure
        return product_state(self.source, min(len(self.source), self.L), spin=self.spin).pure

    def fingerprint(self) -> str:
        """Hash the physics, and the content of a file, without computing anything heavy."""
        if isinstance(self.source, Preparation):
            result = self.source.fingerprint()
        elif isinstance(self.source, StateFile):
            result = digest(["file", self.L, self.source.digest])
        else:
            result = product_state(self.source, self.L, spin=self.spin).fingerprint()
        for factor in self.factors:
            result = digest(["apply", result, factor.fingerprint()])
        return result

    def build(self, prepared: State | None = None) -> State:
        """Make the state. `prepared` is what `preparation` gave; without it, that is run here."""
        if isinstance(self.source, Preparation):
            state = self.source.run()[0] if prepared is None else prepared
        elif isinstance(self.source, StateFile):
            state = self.source.load(self.spin)
        else:
            state = product_state(self.source, self.L, spin=self.spin)
        for factor in self.factors:
            state = state.apply(factor)
        return state


def recipe(spec: StateSpec, chain: Chain, file: StateFile | None) -> StateRecipe:
    """Work out a state of the campaign file for one chain."""
    factors = tuple(chain.operator(factor.terms) for factor in spec.apply)
    source: Pattern | StateFile | Preparation
    if file is not None:
        source = file
    elif spec.product is not None:
        source = pattern(spec.product, chain)
    elif spec.ground_state is not None:
        source = Preparation(chain.other(spec.ground_state).hamiltonian(), None, spec.max_bond)
    elif spec.gibbs is not None:
        beta = inverse_temperature(spec, chain)
        source = Preparation(chain.other(spec.gibbs).hamiltonian(), beta, spec.max_bond)
    elif spec.name in FLIPS:
        source = Preparation(chain.hamiltonian())
        factors = (flip(FLIPS[spec.name](chain.L), chain.L, spin=chain.spin),)
    else:
        source = tuple(PATTERNS[spec.name](chain.L))
    return StateRecipe(chain.L, chain.spin, source, factors)


def pattern(entries: tuple[str | tuple[Value, ...], ...], chain: Chain) -> Pattern:
    """Put numbers into the Bloch vectors of a product state."""
    with at("product"):
        return tuple(
            entry if isinstance(entry, str) else tuple(_real(part, chain) for part in entry)
            for entry in entries
        )


def inverse_temperature(spec: StateSpec, chain: Chain) -> float:
    """Give the beta of a Gibbs state."""
    with at("beta"):
        return _real(spec.beta or 0.0, chain)


def _real(value: Value, chain: Chain) -> float:
    number = chain.evaluate(value)
    if number.imag:
        raise Refusal(f"{value!r} is complex. Give a real number.")
    return float(number.real)
