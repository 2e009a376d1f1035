"""Levels that coincide are degenerate if a symmetry explains it, and may be a plateau if not."""

import numpy as np
import pytest

from tadm_core import (
    AnswerWarning,
    Operator,
    Term,
    answer,
    heisenberg,
    hubbard,
    ising,
    product_state,
    pxp,
    tv,
    xxz,
    xyz,
)
from tadm_core.checks import short
from tadm_core.reference.exact import DegeneracyWarning, diagonalise
from tests.core import dense

UP, DOWN = "+z", "-z"
NEEL, WALL = [UP, DOWN], [UP] * 4 + [DOWN] * 4
TILTED = [[0.6, 0, 0.8], [0, 0.8, -0.6], [0.8, 0.6, 0]]


def op(L, *terms, **more):
    return Operator.from_terms(terms, L, **more)


def flux_ring(L):
    hop = Term("S+ S-", 0.5 * np.exp(1j * np.pi / L), hc=True)
    return op(L, hop, Term("Sz Sz", 2), boundary="periodic")


DEGENERATE = {
    "flux": (flux_ring(8), NEEL),
    "momenta": (xxz(8, delta=0.7, J2=0.3, boundary="periodic"), [UP, UP, DOWN, UP] + [DOWN] * 4),
    "multiplets": (heisenberg(7), TILTED),
    "opposite sectors": (xxz(8, delta=1.7), TILTED),
    "sectors along x": (xyz(7, Jx=2, Jy=1, Jz=1), TILTED),
    "Kramers pairs": (xyz(7, Jx=0.4, Jy=1, Jz=3), TILTED),
    "free": (xxz(8, delta=0), WALL),
    "free ring": (xxz(9, delta=0, boundary="periodic"), [UP, UP, DOWN]),
    "root of unity": (xxz(8, delta=0.5, boundary="periodic"), WALL),
    "zero modes": (pxp(9), NEEL),
    "commuting": (op(7, Term("X X"), Term("X", 1)), [UP]),
    "cut in two": (op(8, *(Term(w, [1, 1, 1, 0, 1, 1, 1]) for w in ("X X", "Z Z"))), TILTED),
    "fermion ring": (tv(8, V=3, boundary="periodic"), [1, 0]),
    "Hubbard ring": (hubbard(4, U=3, boundary="periodic"), ["up", "down", "updn", "empty"]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degeneracy_that_a_symmetry_explains_is_exact(name):
    H, pattern = DEGENERATE[name]
    L, charge = H.length, H.site.charges[0]
    state = product_state(pattern, L, site=H.site)
    terms = [Term(charge, sites=[0]), Term(f"{charge} {charge}", sites=[1, 2])]
    terms += [Term("Sx", sites=[2])] if H.site.kind == "spin" else []
    operators = [op(L, term, site=H.site) for term in terms]
    assert np.diff(np.linalg.eigvalsh(H.to_dense())).min() < 1e-12
    averaged = dense.averaged(H.to_dense(), dense.density(state), np.inf)
    for operator, found in zip(operators, answer(H, state, operators, budget=20), strict=True):
        assert (found.check, found.note) == ("exact", "")
        assert abs(found.value - np.trace(averaged @ operator.to_dense()).real) <= found.error


def trap(L, strength):
    field = [strength * (site - (L - 1) / 2) ** 2 for site in range(L)]
    return op(L, Term("S+ S-", 0.5, hc=True), Term("Sz Sz", 0.5), Term("Sz", field))


def ordered_along_x(L):
    return op(L, Term("X X", -1), Term("X I X", -0.2), Term("Z", 0.02))


TUNNELLING = {
    "wall": (xxz(10, delta=9), [UP] * 5 + [DOWN] * 5, "Z", 0),
    "trap": (trap(10, 2), [UP, UP] + [DOWN] * 8, "Z", 0),
    "ordered": (ising(9, hx=0.02, hz=0, J2=0.2), [UP], "Z", 0),
    "ordered and hot": (ising(10, hx=0.02, hz=0, J2=0.3), [UP, *TILTED], "Z", 0),
    "ordered along x": (ordered_along_x(10), ["+x"], "X", 0),
    "ring": (xxz(12, delta=200, boundary="periodic"), NEEL, "Z", 0),
}


@pytest.mark.parametrize("name", TUNNELLING)
def test_a_splitting_below_rounding_gives_both_values(name):
    H, pattern, word, truth = TUNNELLING[name]
    state, operator = product_state(pattern, H.length), op(H.length, Term(word, sites=[0]))
    with pytest.warns(AnswerWarning, match="up to times of about .* at infinite time"):
        (found,) = answer(H, state, [operator], budget=30)
    assert found.check == "contradicted"
    assert found.value == pytest.approx(truth, abs=2e-3)
    assert found.error > 0.5
    with pytest.warns(DegeneracyWarning):
        diagonalise(H).expectation(state, operator)


def test_the_value_after_tunnelling_is_the_mirror_mean():
    H, state = trap(10, 2), product_state([UP, UP] + [DOWN] * 8, 10)
    first = op(10, Term("Z", sites=[0]))
    with pytest.warns(AnswerWarning):
        edge, both = answer(H, state, [first, op(10, Term("Z", 0.5, [0]), Term("Z", 0.5, [-1]))])
    assert both.check == "exact"
    assert edge.value == pytest.approx(both.value, abs=1e-7)


def test_a_state_vector_on_a_plateau_says_so(monkeypatch):
    monkeypatch.setattr(short, "_DENSE_STATES", 0)  # its small sector would be diagonalised
    H, state = trap(14, 0.5), product_state([UP, UP] + [DOWN] * 12, 14)
    with pytest.warns(AnswerWarning, match=r"up to times of about .*, from long_time"):
        (found,) = answer(H, state, [op(14, Term("Z", sites=[0]))], budget=10)
    assert found.check == "contradicted"
    assert found.value == pytest.approx(0, abs=2e-3)


def test_windows_on_a_plateau_say_so():
    L = 30
    field = [6 * np.cos(2.4 * (site - (L - 1) / 2)) for site in range(L)]
    H = op(L, Term("S+ S-", 0.5, hc=True), Term("Sz Sz", 0.5), Term("Sz", field))
    with pytest.warns(AnswerWarning, match="from windows.*at infinite time"):
        (found,) = answer(H, product_state(NEEL, L), [op(L, Term("Z", sites=[0]))], budget=1)
    assert found.check == "contradicted"
    assert abs(found.value) < 0.01 < 0.9 < found.error
