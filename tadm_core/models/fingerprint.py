"""Hashes of physics. Stored results are found by them, so they must never change."""

import hashlib
import json
from typing import Any

import numpy as np

from tadm_core.networks.train import Train

__all__ = ["digest", "digest_train", "rounded"]


def rounded(value: complex) -> str:
    """A number to twelve digits, so that 1/√2 and √0.5 agree."""
    noise = 1e-13 * abs(value)
    real, imag = (part if abs(part) > noise else 0.0 for part in (value.real, value.imag))
    return f"{real:.11e},{imag:.11e}"


def digest(description: Any) -> str:
    """The hash of nested lists of strings and whole numbers."""
    return hashlib.sha256(json.dumps(description, separators=(",", ":")).encode()).hexdigest()


def digest_train(train: Train) -> str:
    """The hash of the tensors as they are; another gauge gives another hash."""
    hashed = hashlib.sha256(rounded(train.log_scale).encode())
    for tensor in train.tensors:
        hashed.update(repr(tensor.shape).encode())
        hashed.update(np.ascontiguousarray(tensor + 0.0, "<c16").tobytes())
    return hashed.hexdigest()
