"""The schema of a term: local operators, a coefficient, and sites."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from pipeline.campaign.errors import Refusal, quoted
from pipeline.campaign.limits import MAX_LENGTH
from pipeline.campaign.reading.expressions import plain_signs
from pipeline.campaign.reading.section import NUMBER, Section, known_keys, one_or_many, read_by
from pipeline.campaign.reading.values import Value, each, integer, listed, text, value
from tadm_core.models.spins import OPERATOR_NAMES

__all__ = ["TermSpec", "Terms"]

_SPELLINGS = {name.lower(): name for name in OPERATOR_NAMES} | {"sp": "S+", "sm": "S-", "id": "I"}
_FACTOR = re.compile(
    rf"({'|'.join(map(re.escape, sorted(_SPELLINGS, key=len, reverse=True)))})"
    r"(?:\^([1-9]))?[\s,*⊗·]*"
)


def _ops(raw: Any) -> str:
    """Bring "ZZ", "z z" and [Z, Z] to "Z Z"."""
    typed = " ".join(each(lambda entry: text(entry, "operators, such as Z Z"), raw))
    word = plain_signs(typed).lower().replace("**", "^").replace("²", "^2")
    factors, position = [], 0
    while found := _FACTOR.match(word, position):
        factors.append(_SPELLINGS[found[1]] + (f"^{found[2]}" if found[2] else ""))
        position = found.end()
        if len(factors) > MAX_LENGTH:
            raise Refusal(
                f"this term is longer than any chain may be ({MAX_LENGTH:,}). Shorten it."
            )
    if position < len(word) or not factors:
        mend = f"Use one of {' '.join(OPERATOR_NAMES)} for each site, as in 'Z Z'."
        raise Refusal(f"unknown operator in {quoted(typed)}. {mend}")
    return " ".join(factors)


def _coefficient(raw: Any) -> Value | tuple[Value, ...]:
    return each(value, raw) if isinstance(raw, list | tuple) else value(raw)


def _site(raw: Any) -> int | str:
    word = plain_signs(text(raw, "a site")).lower()
    if found := re.fullmatch(r"cent(?:er|re)\s*(?:([-+])\s*([0-9]{1,9}))?", word):
        return f"center{found[1]}{int(found[2])}" if found[1] else "center"
    try:
        return integer(word)
    except Refusal:
        mend = "Count from 0, or back from -1, or write center or center+1."
        raise Refusal(f"{quoted(raw)} is not a site. {mend}") from None


_SITE = {"type": ["integer", "string"]}


class TermSpec(Section):
    """A product of local operators with its coefficient."""

    ops: Annotated[str, *read_by(_ops, one_or_many({"type": "string"}))]
    """One local operator for each site, such as "Z Z"."""
    coeff: Annotated[Value | tuple[Value, ...], *read_by(_coefficient, one_or_many(NUMBER))] = 1.0
    """A number or an expression; or a list, with one for each placement."""
    sites: Annotated[
        tuple[int | str, ...] | None, *read_by(lambda raw: each(_site, raw), one_or_many(_SITE))
    ] = None
    """Where the operators act. Left out: on consecutive sites, summed over the chain."""

    @classmethod
    def prepare(cls, raw: Any) -> dict[str, Any]:
        """Keep keys without a value, to refuse them: a default here would be other physics."""
        if not isinstance(raw, dict):
            raise Refusal(f"{quoted(raw)} is not a term. Write one as {{ops: Z Z, coeff: 1}}.")
        return known_keys(raw, cls.model_fields)

    @model_validator(mode="after")
    def _one_site_each(self) -> "TermSpec":
        count = len(self.ops.split())
        if self.sites is not None and len(self.sites) != count:
            cause = f"'{self.ops}' has {count} operator(s), but 'sites' lists {len(self.sites)}."
            raise Refusal(f"{cause} Give one site for each operator.", "sites")
        return self


def _some_terms(raw: Any) -> list[Any]:
    if not listed(raw):
        raise Refusal("there are no terms. Give at least one, such as {ops: Z Z, coeff: 1}.")
    return listed(raw)


Terms = Annotated[tuple[TermSpec, ...], BeforeValidator(_some_terms)]
"""A sum of terms."""
