"""Any object that a user may hand over, as one of ours."""

from typing import Any

from tadm_core.errors import InputError
from tadm_core.interop.quimb import operator_from_quimb, state_from_quimb
from tadm_core.interop.tenpy import operator_from_tenpy, state_from_tenpy
from tadm_core.models.operator import Operator
from tadm_core.models.state import State

__all__ = ["as_operator", "as_state", "is_adoptable", "is_state"]


def _classes(thing: object, library: str) -> set[str]:
    """Those of a library that it is an instance of, found without importing the library."""
    ancestors = type(thing).__mro__
    return {each.__name__ for each in ancestors if each.__module__.split(".")[0] == library}


def is_adoptable(thing: object) -> bool:
    """Whether it is ours, TeNPy's or quimb's."""
    is_foreign = any(_classes(thing, library) for library in ("tenpy", "quimb"))
    return isinstance(thing, Operator | State) or (is_foreign and not hasattr(thing, "flat"))


def is_state(thing: object) -> bool:
    """Whether it can be nothing else. An MPO may be a state or an operator."""
    classes = _classes(thing, "tenpy") | _classes(thing, "quimb")
    return isinstance(thing, State) or bool(classes & {"MPS", "MatrixProductState"})


def as_operator(thing: Any) -> Operator:
    if isinstance(thing, Operator):
        return thing
    if "Model" in _classes(thing, "tenpy"):
        return operator_from_tenpy(_hamiltonian(thing))
    if "MPO" in _classes(thing, "tenpy"):
        return operator_from_tenpy(thing)
    if "MatrixProductOperator" in _classes(thing, "quimb"):
        return operator_from_quimb(thing)
    mend = "Give an Operator, a TeNPy model or MPO, or a quimb MatrixProductOperator."
    mend = "Call its build_mpo first." if hasattr(thing, "build_mpo") else mend
    raise InputError(f"A {type(thing).__name__} is no operator. {mend}")


def as_state(thing: Any) -> State:
    if isinstance(thing, State):
        return thing
    if _classes(thing, "tenpy") & {"MPS", "MPO"}:
        return state_from_tenpy(thing)
    if _classes(thing, "quimb") & {"MatrixProductState", "MatrixProductOperator"}:
        return state_from_quimb(thing)
    mend = "Give a State, or an MPS of TeNPy or quimb. For amplitudes see State.from_dense."
    raise InputError(f"A {type(thing).__name__} is no state. {mend}")


def _hamiltonian(model: Any) -> Any:
    if hasattr(model, "H_MPO"):
        return model.H_MPO
    if hasattr(model, "calc_H_MPO"):
        return model.calc_H_MPO()
    if hasattr(model, "calc_H_MPO_from_bond"):
        return model.calc_H_MPO_from_bond()
    raise InputError(f"The {type(model).__name__} has no Hamiltonian. Give it an H_MPO.")
