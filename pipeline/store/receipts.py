"""Proof of what a worker has saved, for nodes whose view of the disk lags behind."""

import hashlib
import json
from collections.abc import Iterable, Mapping

from pipeline.store.folder import Contents, Store, Values

__all__ = ["Receipt", "holds", "is_visible", "receipt"]

Receipt = dict[str, str]
"""A digest of the values of some of a subject's items, by the items' keys."""


def receipt(contents: Contents, subject: str, keys: Iterable[str]) -> Receipt:
    found = contents.items.get(subject, {})
    return {key: _digest(found.get(key)) for key in keys}


def holds(contents: Contents, subject: str, promised: Mapping[str, str]) -> bool:
    """Tell if these very values are there, and not none or those from before a redo."""
    found = contents.items.get(subject, {})
    return all(key in found and _digest(found[key]) == each for key, each in promised.items())


def is_visible(store: Store, subject: str, promised: Mapping[str, str]) -> bool:
    return not promised or holds(store.read_afresh(subject), subject, promised)


def _digest(values: Values | None) -> str:
    return hashlib.blake2b(json.dumps(values, sort_keys=True).encode(), digest_size=8).hexdigest()
