"""Single values and lists as people type them, brought to one spelling or refused."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pipeline.campaign.errors import Refusal, quoted, unknown
from pipeline.campaign.limits import MAX_NAME_CHARACTERS
from pipeline.campaign.reading.expressions import parse, plain_signs
from tadm_core.errors import InputError

__all__ = [
    "Value",
    "at",
    "boolean",
    "choice",
    "each",
    "integer",
    "label",
    "listed",
    "match",
    "number",
    "text",
    "value",
]

Value = float | str
"""A real number, or the text of an expression that is complex or depends on parameters."""

_T = TypeVar("_T")
_INFINITE = ("inf", ".inf", "infinity", "infinite", "∞")
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "0"), False
)


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Say where the faults found inside this block lie."""
    try:
        yield
    except InputError as error:
        inner = error.place if isinstance(error, Refusal) else ()
        kind = type(error) if isinstance(error, Refusal) else Refusal
        raise kind(str(error), *place, *inner) from None


def listed(raw: Any) -> list[Any]:
    """Let a single value stand for a list of one, and nothing for an empty list."""
    if raw is None:
        return []
    return list(raw) if isinstance(raw, list | tuple) else [raw]


def each(read: Callable[[Any], _T], raw: Any) -> tuple[_T, ...]:
    """Read every entry of a list."""
    results = []
    for position, entry in enumerate(listed(raw)):
        with at(position):
            results.append(read(entry))
    return tuple(results)


def text(raw: Any, wanted: str = "a word") -> str:
    """Read a scalar as text, without the spaces and typographic quotes around it."""
    if raw is None:
        raise Refusal(f"the value is missing. Give {wanted}.")
    if isinstance(raw, list | tuple | dict):
        kind = "a mapping" if isinstance(raw, dict) else "a list"
        raise Refusal(f"this is {kind}. Give {wanted}.")
    stripped = str(raw).strip()
    if len(stripped) > 1 and stripped[0] in "“„‘‚«" and stripped[-1] in "”“’‘»":
        return stripped[1:-1].strip()
    return stripped


def label(raw: Any) -> str:
    """Read a name of the user's choosing. Accents are composed, as keyboards type them."""
    name = unicodedata.normalize("NFC", text(raw, "a name"))
    unprintable = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    if unprintable or not 0 < len(name) <= MAX_NAME_CHARACTERS:
        limit = f"1 to {MAX_NAME_CHARACTERS} characters"
        raise Refusal(f"{quoted(name)} cannot be a name. Use one line of {limit}.")
    return name


def _loosely(word: str) -> str:
    """Drop what does not tell words apart: case, accents, and how their parts are joined."""
    letters = unicodedata.normalize("NFKD", plain_signs(word).strip().casefold())
    return re.sub(r"[\u0300-\u036f\s_]|-(?=.)", "", letters)


def match(word: str, choices: Iterable[str]) -> str | None:
    """Find the choice that `word` spells, whatever its letter case and dashes."""
    known = list(choices)
    if word in known:
        return word
    loose = _loosely(word)
    alike = [choice for choice in known if _loosely(choice) == loose]
    return alike[0] if len(alike) == 1 else None


def choice(kind: str, choices: Iterable[str], raw: Any) -> str:
    """Read one of `choices`."""
    known = list(choices)
    word = text(raw, f"one of {', '.join(known)}")
    if (found := match(word, known)) is not None:
        return found
    parts = [part for part in re.split(r"[\s,;]+", word) if part]
    if len(parts) > 1 and all(match(part, known) for part in parts):
        raise Refusal(f"{quoted(word)} is one value. For several, write [{', '.join(parts)}].")
    # Abbreviations, such as dmps_T- for double_mps_T-, are nearer in spelling to the wrong name.
    letters = ".*".join(map(re.escape, _loosely(word)[:30]))
    longer = [each for each in known if len(word) > 3 and re.fullmatch(letters, _loosely(each))]
    if len(longer) == 1:
        raise Refusal(f"unknown {kind} {quoted(word)}. Did you mean {longer[0]!r}?")
    raise Refusal(unknown(kind, word, known))


def boolean(raw: Any) -> bool:
    """Read true or false."""
    word = text(raw, "true or false")
    if word.lower() not in _BOOLEANS:
        raise Refusal(f"{quoted(word)} is neither true nor false. Write one of the two.")
    return _BOOLEANS[word.lower()]


def integer(raw: Any) -> int:
    """Read a whole number, which may be written as 16, "16", 16.0 or 1.6e1."""
    word = plain_signs(text(raw, "a whole number"))
    if re.fullmatch(r"[-+]?[0-9]{1,100}", word):
        return int(word)
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}\.000", word):
        raise Refusal(f"{quoted(word)} could hold a thousands mark. Write it without the point.")
    try:
        whole = float(word)
    except ValueError:
        whole = math.nan
    if whole.is_integer():
        return int(whole)
    mend = "Write one, without commas; or several as a list, such as [8, 16] or range(8, 17)."
    raise Refusal(f"{quoted(word)} is not a whole number. {mend}")


def value(raw: Any, *, infinite: bool = False) -> Value:
    """Read a number or an expression."""
    if isinstance(raw, complex):
        raw = f"{raw.real!r} + {raw.imag!r} * i"
    word = text(raw, "a number")
    if word.lower().lstrip("+") in _INFINITE and infinite:
        return math.inf
    if word.lower().lstrip("+-") in (*_INFINITE, "nan", ".nan"):
        raise Refusal(f"{quoted(word)} is not a finite number. Change it.")
    if isinstance(raw, bool) or word.lower() in ("", "true", "false"):
        raise Refusal(f"{quoted(raw)} is not a number. Give one.")
    expression = parse(word)
    if expression.names or expression.draws:
        return word
    result = expression.evaluate({})
    return result if isinstance(result, float) else word


def number(raw: Any, *, infinite: bool = False) -> float:
    """Read a real number, which may be written as arithmetic in constants, such as pi / 4."""
    result = value(raw, infinite=infinite)
    if isinstance(result, str):
        raise Refusal(f"{quoted(result)} is not a real number. Give one, such as 0.5 or pi / 4.")
    return result
