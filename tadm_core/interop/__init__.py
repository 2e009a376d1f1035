"""States and operators to and from TeNPy and quimb, which are imported only when called for."""

from tadm_core.interop.quimb import operator_from_quimb, state_from_quimb, to_quimb
from tadm_core.interop.tenpy import operator_from_tenpy, state_from_tenpy, to_tenpy

__all__ = [
    "operator_from_quimb",
    "operator_from_tenpy",
    "state_from_quimb",
    "state_from_tenpy",
    "to_quimb",
    "to_tenpy",
]
