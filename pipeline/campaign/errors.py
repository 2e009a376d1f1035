"""How a fault in a user's file is reported: once, with its place, its cause and its mend."""

from collections.abc import Iterable
from difflib import get_close_matches

from tadm_core.errors import InputError

__all__ = [
    "CampaignError",
    "CampaignWarning",
    "OutsideChain",
    "Place",
    "Refusal",
    "did_you_mean",
    "quoted",
    "unknown",
]

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value, such as ``("states", 2, "product")``."""


class CampaignError(InputError):
    """A file cannot be used. ``str()`` gives the whole message, ``line`` counts from 1."""

    def __init__(self, cause: str, source: str | None = None, line: int | None = None) -> None:
        where = f"{source}, line {line}" if source and line else source
        super().__init__(f"{where}: {cause}" if where else cause)
        self.cause = cause
        self.source = source
        self.line = line


class CampaignWarning(UserWarning):
    """Something in a campaign has a valid reading, but was probably meant otherwise."""


class Refusal(InputError):
    """A fault found by code that knows the place of a value, but not its file and line."""

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.place: Place = place


class OutsideChain(Refusal):
    """A site that depends on a parameter lies outside the chain, at this point of a scan."""


def quoted(value: object) -> str:
    """Show a user's value in a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]} ..."


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Give a sentence with the likely right choice, or else with all the choices."""
    by_case = {choice.casefold(): choice for choice in choices}
    folded = word[:60].casefold()
    close = get_close_matches(folded, by_case, n=1)
    # Short names such as "L" or "hx" share too few letters with their slips to score well.
    close = close or [name for name in by_case if folded[:1] == name or folded[:-1] == name]
    if close:
        return f"Did you mean {by_case[close[0]]!r}?"
    return f"Choose from {', '.join(by_case.values())}." if by_case else "Remove it."


def unknown(kind: str, word: str, choices: Iterable[str]) -> str:
    """Say that `word` is no known `kind` of thing, and what it could be."""
    return f"unknown {kind} {quoted(word)}. {did_you_mean(word, choices)}"
