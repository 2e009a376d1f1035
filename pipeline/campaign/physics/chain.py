"""From the expressions of a campaign file to the terms of one chain."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from pipeline.campaign.errors import Refusal
from pipeline.campaign.reading.expressions import parse, resolve_name
from pipeline.campaign.reading.schema_model import HamiltonianSpec, ModelSpec, OtherHamiltonianSpec
from pipeline.campaign.reading.schema_terms import TermSpec
from pipeline.campaign.reading.values import Value, at
from tadm_core.models.named_models import MODELS, check_parameter, model_terms
from tadm_core.models.named_operators import uniform_field
from tadm_core.models.operator import Operator
from tadm_core.models.terms import Term, site_index

__all__ = ["Chain"]


@dataclass(frozen=True, slots=True)
class Chain:
    """A Hamiltonian at one length, with a number for each of its parameters."""

    spec: HamiltonianSpec
    L: int
    spin: float
    boundary: str
    values: Mapping[str, complex]
    """What each name in an expression stands for."""
    given: Mapping[str, complex]
    """The values that were chosen, from which the others follow."""

    @classmethod
    def of(cls, model: ModelSpec, L: int, given: Mapping[str, complex]) -> "Chain":
        """Pick the point of `model` where the parameters in `given` have those values."""
        return cls(model, L, model.spin, model.boundary, _all_values(model, L, given), given)

    def other(self, spec: OtherHamiltonianSpec) -> "Chain":
        """Give the chain whose ground state or Gibbs state is wanted."""
        changes = {}
        for name, entry in spec.parameters.items():
            with at("parameters", name):
                key = resolve_name(name, self.spec.parameters) if spec.changes_only else name
                changes[key] = self.evaluate(entry)  # type: ignore[arg-type]  # never a list
        chain = replace(self, boundary=spec.boundary or self.boundary)
        if spec.changes_only:
            given = {**self.given, **changes}
            return replace(chain, values=_all_values(self.spec, self.L, given), given=given)
        return replace(chain, spec=spec, values={**self.values, **changes})

    def evaluate(self, value: Value) -> complex:
        """Give the number that a value of the file stands for here."""
        return parse(value).evaluate(self.values) if isinstance(value, str) else value

    def named_parameters(self) -> dict[str, float]:
        """Give the checked parameters of the named model, if there is one."""
        names = MODELS[self.spec.name].defaults if self.spec.name else {}
        for name in names:
            with at("parameters", name):
                check_parameter(name, self.values[name])
        return {name: self.values[name].real for name in names}

    def hamiltonian(self) -> Operator:
        """Build H."""
        return self.sum([*self._named_terms(self.L), *self._written_terms(self.spec.terms)])

    def field(self) -> tuple[float, ...]:
        """Give the uniform field in H, for which the terms of a single site are enough."""
        terms = [*self._named_terms(1), *self._written_terms(self.spec.terms)]
        return uniform_field(terms, self.spin)

    def operator(self, specs: Iterable[TermSpec]) -> Operator:
        """Build the sum of the terms of a file."""
        return self.sum(self._written_terms(specs))

    def sum(self, terms: Iterable[Term]) -> Operator:
        """Build the sum of terms with numbers for coefficients."""
        return Operator.from_terms(terms, self.L, spin=self.spin, boundary=self.boundary)

    def terms(self, spec: TermSpec) -> list[Term]:
        """Translate one term of the file: into one term, unless it holds a power such as Sz^2."""
        factors = [factor.partition("^") for factor in spec.ops.split()]
        powers = [int(power or 1) for _, _, power in factors]
        names = tuple(name for name, _, power in factors for _ in range(int(power or 1)))
        if spec.sites is None:
            fits = len(factors) <= self.L and self.boundary == "periodic"
            starts: Sequence[int] = range(self.L if fits else self.L - len(factors) + 1)
            sites = None
        else:
            with at("sites"):
                sites = tuple(map(self._site, spec.sites))
            starts = sites[:1]
        with at("coeff"):
            coeff = self._coefficient(spec.coeff, starts)
        if max(powers) == 1:
            return [Term(names, coeff, sites)]
        terms = []
        for position, start in enumerate(starts):
            where = sites or [(start + step) % self.L for step in range(len(factors))]
            repeated = tuple(s for s, n in zip(where, powers, strict=True) for _ in range(n))
            one = coeff[position] if isinstance(coeff, tuple) else coeff
            terms.append(Term(names, one, repeated))
        return terms

    def _named_terms(self, L: int) -> list[Term]:
        if self.spec.name is None:
            return []
        periodic = self.boundary == "periodic"
        parameters = self.named_parameters()
        return model_terms(self.spec.name, L, parameters, spin=self.spin, periodic=periodic)

    def _written_terms(self, specs: Iterable[TermSpec]) -> list[Term]:
        return [term for spec in specs for term in self.terms(spec)]

    def _site(self, site: int | str) -> int:
        if isinstance(site, int):
            return site_index(site, self.L)
        index = site_index("center", self.L) + int(site.removeprefix("center") or 0)
        if not 0 <= index < self.L:
            raise Refusal(f"{site} is outside a chain of L = {self.L}. Use a smaller step.")
        return index

    def _coefficient(
        self, coeff: Value | tuple[Value, ...], starts: Sequence[int]
    ) -> complex | tuple[complex, ...]:
        if not isinstance(coeff, tuple):
            if not (isinstance(coeff, str) and "site" in parse(coeff).names):
                return self.evaluate(coeff)
            coeff = (coeff,) * len(starts)
        if len(coeff) != len(starts):
            cause = f"the list has {len(coeff)} coefficient(s), but the term has {len(starts)}"
            mend = "Give one for each placement, or a single number or expression."
            raise Refusal(f"{cause} placement(s) in a chain of L = {self.L}. {mend}")
        return tuple(
            parse(one).evaluate({**self.values, "site": start}) if isinstance(one, str) else one
            for one, start in zip(coeff, starts, strict=True)
        )


def _all_values(spec: HamiltonianSpec, L: int, given: Mapping[str, complex]) -> dict[str, complex]:
    """Work out every parameter, each after those that its expression uses."""
    values: dict[str, complex] = {"L": L, **given}
    derived: dict[str, str] = {}
    for name, entry in spec.parameters.items():
        if name in given:
            continue
        if isinstance(entry, tuple):
            raise Refusal(f"the model lists several values of {name}. Choose one of {entry}.")
        if isinstance(entry, str):
            derived[name] = entry
        else:
            values[name] = entry
    for name in _in_order(derived, {**values, **derived}) if derived else ():
        with at("parameters", name):
            values[name] = parse(derived[name]).evaluate(values)
    return values


def _in_order(derived: Mapping[str, str], known: Mapping[str, object]) -> list[str]:
    needs = {}
    for name, expression in derived.items():
        with at("parameters", name):
            needs[name] = [resolve_name(used, known) for used in sorted(parse(expression).names)]
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in derived]
    except CycleError as error:
        circle = error.args[1]
        cause = f"{circle[0]} is defined by itself ({' <- '.join(reversed(circle))})."
        raise Refusal(f"{cause} Give one of these a number.", "parameters", circle[0]) from None
