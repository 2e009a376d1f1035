"""The checks that need numbers. They cover every L and every value of every parameter.

No tensor is built unless the terms alone leave a doubt, and what two points share is checked once.
"""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from pipeline.campaign.errors import Place, Refusal
from pipeline.campaign.limits import MAX_POINTS, MAX_POWER_LAW_LENGTH
from pipeline.campaign.physics.chain import Chain
from pipeline.campaign.physics.recipes import StateRecipe, inverse_temperature, pattern
from pipeline.campaign.reading.expressions import parse, resolve_name
from pipeline.campaign.reading.schema import CampaignSpec
from pipeline.campaign.reading.schema_targets import StateSpec
from pipeline.campaign.reading.schema_terms import TermSpec
from pipeline.campaign.reading.values import at
from tadm_core.models.spins import dimension_of
from tadm_core.models.state import product_state
from tadm_core.models.terms import Term, place

__all__ = ["check_physics", "check_size"]

_ADJOINTS = {"S+": "S-", "S-": "S+"}


def check_size(spec: CampaignSpec) -> None:
    """Refuse a campaign with too many points."""
    targets = len(spec.states) + spec.average_operators * len(spec.operators)
    sizes: dict[Place, int] = {
        ("L",): len(spec.L),
        ("D",): len(spec.D or [1]),
        ("methods",): len(spec.methods or [1]),
        ("states",): targets,
        ("tau",): len(spec.tau or [math.inf]),
    }
    sizes |= {("model", "parameters", name): len(v) for name, v in spec.model.axes.items()}
    points = math.prod(sizes.values())
    if points > MAX_POINTS:
        count = f"{points:,}" if points < 10**15 else f"about 10^{math.log10(points):.0f}"
        cause = f"the campaign has {count} points, and the limit is {MAX_POINTS:,}."
        raise Refusal(
            f"{cause} Shorten a list, or split the file.", *max(sizes, key=sizes.__getitem__)
        )


def check_physics(spec: CampaignSpec) -> None:
    """Raise `Refusal` unless every Hamiltonian, operator and state can be built and is sound."""
    checker = _Checker()
    axes = spec.model.axes
    for L, *values in itertools.product(spec.L, *axes.values()):
        given = dict(zip(axes, values, strict=True))
        try:
            checker.point(spec, int(L), given)
        except Refusal as refusal:
            named = f"L = {L}" in str(refusal) or len(spec.L) == 1
            where = given if named else {"L": L, **given}
            point = ", ".join(f"{name} = {value:.12g}" for name, value in where.items())
            cause = f"{refusal} (Found at {point}.)" if point else str(refusal)
            raise Refusal(cause, *refusal.place) from None


class _Checker:
    """Remembers what has passed, by the values that it depends on."""

    def __init__(self) -> None:
        self._passed: set[Hashable] = set()
        self._names: dict[int, tuple[str, ...]] = {}

    def point(self, spec: CampaignSpec, L: int, given: dict[str, float]) -> None:
        with at("model"):
            chain = Chain.of(spec.model, L, given)
            self._hamiltonian(chain)
        for position, operator in enumerate(spec.operators):
            with at("operators", position):
                self._terms(operator.terms, chain, hermitian=f"the operator {operator.name!r}")
        for position, state in enumerate(spec.states):
            with at("states", position):
                self._state(state, chain)

    def _is_new(self, *key: Hashable) -> bool:
        new = key not in self._passed
        self._passed.add(key)
        return new

    def _hamiltonian(self, chain: Chain) -> None:
        alpha = chain.named_parameters().get("alpha", math.inf)
        if alpha < math.inf and chain.L > MAX_POWER_LAW_LENGTH:
            cause = f"power-law couplings are limited to {MAX_POWER_LAW_LENGTH:,} sites."
            raise Refusal(f"{cause} Use a shorter chain.", "parameters", "alpha")
        self._terms(chain.spec.terms, chain, hermitian="the Hamiltonian")

    def _terms(self, specs: Sequence[TermSpec], chain: Chain, hermitian: str | None) -> bool:
        """Check a sum of terms, and tell whether it was new. `hermitian` names one that must be."""
        if not specs:
            return False
        if id(specs) not in self._names:
            self._names[id(specs)] = _parameters_used(specs, chain)
        shape = (id(specs), chain.L, chain.boundary)
        if not self._is_new(*shape, *(chain.values[name] for name in self._names[id(specs)])):
            return False
        needs_placing = self._is_new("placed", *shape)
        positions: list[tuple[Term, int]] = []
        for position, spec in enumerate(specs):
            with at("terms", position):
                for term in chain.terms(spec):
                    positions.append((term, position))
                    if needs_placing:
                        place(term, chain.L, dimension_of(chain.spin), chain.boundary == "periodic")
        if hermitian:
            _check_hermitian(positions, chain, hermitian)
        return True

    def _state(self, spec: StateSpec, chain: Chain) -> None:
        for key, other in (("ground_state", spec.ground_state), ("gibbs", spec.gibbs)):
            if other is not None:
                with at(key):
                    self._hamiltonian(chain.other(other))
        if spec.gibbs is not None:
            inverse_temperature(spec, chain)
        changed = False
        for position, factor in enumerate(spec.apply):
            with at("apply", position):
                changed |= self._terms(factor.terms, chain, hermitian=None)
        if spec.product is not None:
            entries = pattern(spec.product, chain)
            if self._is_new("pattern", entries):
                with at("product"):
                    product_state(entries, 1, spin=chain.spin)
            if spec.apply and self._is_new(id(spec), chain.L, entries) | changed:
                with at("apply"):
                    factors = tuple(chain.operator(factor.terms) for factor in spec.apply)
                    StateRecipe(chain.L, chain.spin, entries, factors).build()
        elif changed and not all(chain.operator(factor.terms).products for factor in spec.apply):
            raise Refusal("the operator is zero, and leaves no state. Apply another one.", "apply")


def _parameters_used(specs: Iterable[TermSpec], chain: Chain) -> tuple[str, ...]:
    known = {**chain.values, "site": 0}
    used = set()
    for position, spec in enumerate(specs):
        with at("terms", position, "coeff"):
            coefficients = spec.coeff if isinstance(spec.coeff, tuple) else [spec.coeff]
            for expression in (one for one in coefficients if isinstance(one, str)):
                used |= {resolve_name(name, known) for name in sorted(parse(expression).names)}
    return tuple(used - {"site"})


def _check_hermitian(positions: list[tuple[Term, int]], chain: Chain, what: str) -> None:
    """Pair each term with its adjoint; only what is left over needs the operator built."""
    terms = [_sorted(term) for term, _ in positions]
    adjoints = Counter(_sorted(_adjoint(term)) for term in terms)
    unpaired = Counter(terms) - adjoints
    if not unpaired or chain.sum(unpaired.elements()).is_hermitian():
        return
    for term, (_, position) in zip(terms, positions, strict=True):
        if term in unpaired and (len(unpaired) == 1 or not chain.sum([term]).is_hermitian()):
            adjoint = _sorted(_adjoint(term))
            if adjoint.ops == term.ops:
                mend = "Make its coefficient real."
            else:
                mend = f"Add its adjoint, '{' '.join(adjoint.ops)}' with the conjugate coefficient."
            cause = f"{what} is not Hermitian, because of the term '{' '.join(term.ops)}'."
            raise Refusal(f"{cause} {mend}", "terms", position)
    raise Refusal(f"{what} is not Hermitian. Give each term its adjoint.", "terms")


def _adjoint(term: Term) -> Term:
    ops = tuple(_ADJOINTS.get(name, name) for name in term.ops)
    coeff: complex | tuple[complex, ...]
    if isinstance(term.coeff, Sequence):
        coeff = tuple(one.conjugate() for one in term.coeff)
    else:
        coeff = term.coeff.conjugate()
    if term.sites is None:
        return Term(ops, coeff)
    return Term(ops[::-1], coeff, tuple(term.sites)[::-1])


def _sorted(term: Term) -> Term:
    """Order the factors by site. Those on one site do not commute, and keep their order."""
    if term.sites is None:
        return term
    pairs = sorted(zip(term.sites, term.ops, strict=True), key=lambda pair: int(pair[0]))
    return Term(tuple(name for _, name in pairs), term.coeff, tuple(site for site, _ in pairs))
