"""How an operator and the commutator become trains, and how to measure on them."""

from tadm_core.ansatz.base import Ansatz
from tadm_core.ansatz.double_mps import DoubleMps
from tadm_core.ansatz.mpo import Mpo

__all__ = ["ANSATZES", "Ansatz"]

ANSATZES: dict[str, Ansatz] = {"mpo": Mpo(), "double_mps": DoubleMps()}
