"""An operator as a formula, read back from its placed terms."""

import cmath
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tadm_core.models.operator import Operator
from tadm_core.models.sites import is_own
from tadm_core.models.spins import PAULI
from tadm_core.models.terms import Factors, Product, adjoint, in_order

__all__ = ["formula"]

_Sums = dict[Factors, dict[int, complex]]
"""For each form of term, counted from its first site, the coefficient at each first site."""


def formula(operator: Operator, names: Mapping[str, str], *, pauli: bool = False) -> list[str]:
    """One line for each kind of term. `names` are what the user calls their own matrices."""
    if operator.products is None:
        return [f"an MPO of bond dimension {operator.train.max_bond}"]
    spelt = {**names, **({half: name for name, half in PAULI.items()} if pauli else {})}
    spelt |= {operator.site.adjoint((own,))[0]: f"{name}†" for own, name in names.items()} | spelt
    sums, lines = _by_form(operator), []
    if any(is_own(n) and n not in spelt for form in sums for _, word in form for n in word):
        longest = max(form[-1][0] + 1 for form in sums if form)
        return [f"{len(operator.products):,} products of matrices, over up to {longest} sites"]
    for form in sorted(
        sums, key=lambda form: (-len(form), form[-1:] and form[-1][0], _lowers(form))
    ):
        if (own := sums.pop(form, None)) is None:
            continue
        partner = adjoint(Product(1.0, form), operator.site)
        other = sums.get(partner.factors, {})
        has_adjoint = other.keys() == own.keys() and all(
            cmath.isclose(partner.coeff * own[j].conjugate(), other[j]) for j in own
        )
        if has_adjoint:
            del sums[partner.factors]
        unit = 0.5 ** sum(n in PAULI.values() for _, word in form for n in word) if pauli else 1.0
        line = _line(form, {j: unit * coeff for j, coeff in own.items()}, spelt, operator.length)
        lines.append(line[0] + " + h.c." * has_adjoint + line[1])
    return lines or ["0"]


def _lowers(form: Factors) -> bool:
    return not form or not any("dag" in name or name == "S+" for name in form[0][1])


def _by_form(operator: Operator) -> _Sums:
    """A term that closes a ring joins the like terms before it."""
    sums: _Sums = defaultdict(dict)
    length = operator.length
    for product in operator.products or ():
        sites = [site for site, _ in product.factors] or [0]
        forms = [
            (first, in_order(product.coeff, shifted, operator.site))
            for first in sites[:1] + (sites[1:] if 2 * (sites[-1] - sites[0]) > length else [])
            for shifted in [[((site - first) % length, word) for site, word in product.factors]]
        ]
        first, moved = min(forms, key=lambda pair: pair[1].factors[-1:] and pair[1].factors[-1][0])
        sums[moved.factors][first] = moved.coeff
    return dict(sums)


def _line(
    form: Factors, coeffs: dict[int, complex], spelt: Mapping[str, str], length: int
) -> tuple[str, str]:
    """The term, and a remark on where it lies."""
    firsts, values = sorted(coeffs), np.array(list(coeffs.values()))

    def index(step: int) -> str:
        return (
            str((firsts[0] + step) % length) if len(firsts) == 1 else f"j+{step}" if step else "j"
        )

    body = " ".join(f"{spelt.get(name, name)}[{index(k)}]" for k, word in form for name in word)
    is_even = len(firsts) > 3 and len(set(np.diff(firsts))) == 1
    shown = [*firsts[:2], "...", firsts[-1]] if is_even else [*firsts[:6], "..."][: len(firsts)]
    remark = f"   for j = {', '.join(map(str, shown))}" if len(firsts) > 1 else ""
    total = "sum " * (len(firsts) > 1)
    if np.allclose(values, values[0], rtol=1e-9, atol=0):
        return f"{_number(values[0])} {total}{body}".rstrip(), remark
    first = ", ".join(_number(coeffs[j]).replace(" ", "").lstrip("+") for j in firsts[:4])
    return f"+ sum c[j] {body}", f"{remark}; c = {first}{', ...' * (len(firsts) > 4)}"


def _number(value: complex) -> str:
    if abs(value.imag) > 1e-12 * abs(value):
        return f"+ ({value.real:.4g}{value.imag:+.4g}i)"
    return f"{'-' if value.real < 0 else '+'} {abs(value.real):.4g}"
