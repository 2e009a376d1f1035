"""Constants change no reference, and terms that are lost in rounding are reported."""

import math

import numpy as np
import pytest

from tadm_core import Operator, Term, heisenberg, product_state
from tadm_core.reference.evolution import evolution
from tadm_core.reference.exact import DegeneracyWarning, diagonalise
from tadm_core.reference.krylov import krylov
from tadm_core.reference.lanczos import lanczos
from tadm_core.reference.sampling import sample
from tadm_core.reference.thermal import thermal

L = 4
STATE = product_state(["+x", "+z", "-y", "+z"], L)


def case(unit=1.0, in_hamiltonian=0.0, in_operator=0.0):
    terms = {"Z Z": -1, "X": 0.9, "Z": 0.4, "I": in_hamiltonian}
    hamiltonian = Operator.from_terms([Term(ops, unit * c) for ops, c in terms.items()], L)
    return hamiltonian, Operator.from_terms([Term("X", 1, [1]), Term("I", in_operator, [0])], L)


def sampled(hamiltonian, operator, unit):
    return sample(diagonalise(hamiltonian), STATE, operator, duration=50 / unit, samples=20).mean


def evolved(hamiltonian, operator, unit):
    pytest.importorskip("tenpy")
    return evolution(hamiltonian, STATE, [operator], duration=0.3 / unit).expectations[0]


REFERENCES = {
    "exact": lambda h, o, _: diagonalise(h).expectation(STATE, o),
    "lanczos": lambda h, o, _: lanczos(h, STATE, [o]).expectations[0],
    "krylov": lambda h, o, _: krylov(h, STATE, [o]).expectations[0],
    "thermal": lambda h, o, _: thermal(h, STATE, [o]).expectations[0],
    "sample": sampled,
    "evolution": evolved,
}


@pytest.mark.filterwarnings("error::tadm_core.reference.exact.DegeneracyWarning")
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("name", REFERENCES)
def test_neither_the_unit_nor_constants_matter(name, unit):
    plain = REFERENCES[name](*case(), 1.0)
    shifted = REFERENCES[name](*case(unit, 1e15, 1e6), unit)
    assert shifted - 1e6 == pytest.approx(plain, abs=1e-8)


def test_exact_adds_the_constants_where_they_belong():
    (plain, operator), (hamiltonian, shifted) = case(), case(1.0, 25.0, 3.0)
    before, after = diagonalise(plain), diagonalise(hamiltonian)
    assert after.energies == pytest.approx(before.energies + 25 * L, abs=1e-12)
    average = before.to_dense(operator) + 3 * np.eye(2**L)
    assert after.to_dense(shifted) == pytest.approx(average, abs=1e-12)
    ratio = np.linalg.norm(average) ** 2 / np.linalg.norm(shifted.to_dense()) ** 2
    assert after.norm_ratio(shifted) == pytest.approx(ratio, abs=1e-12)


@pytest.mark.parametrize("reference", [lanczos, krylov])
def test_a_field_that_cannot_act_is_left_out(reference):
    neel, operator = product_state(["+z", "-z"], L), Operator.from_terms([Term("Z", 1, [1])], L)
    result = reference(heisenberg(L, hz=1e15), neel, [operator])
    exact = diagonalise(heisenberg(L)).expectation(neel, operator)
    assert result.converged
    assert result.expectations[0] == pytest.approx(exact, abs=1e-9)


def test_terms_below_the_rounding_of_others_are_reported():
    hamiltonian, operator = heisenberg(L, hz=1e15), case()[1]
    with pytest.warns(DegeneracyWarning, match="weakest terms"):
        diagonalise(hamiltonian).expectation(STATE, operator)
    for reference in (lanczos, krylov):
        result = reference(hamiltonian, STATE, [operator])
        assert not result.converged
        assert math.isnan(result.q)
