import math

import pytest

from tadm_core.errors import InputError
from tadm_core.reference import limits
from tests.core.reference import chains


@pytest.mark.parametrize(
    ("name", "dimension", "longest"),
    [("exact", 2, 14), ("exact", 3, 8), ("fidelity", 2, 13), ("lanczos", 4, 11), ("krylov", 2, 12)],
)
def test_the_longest_chain_fits_and_the_next_is_told_so(name, dimension, longest):
    assert limits.why_not_applicable(name, longest, dimension, pure=True) is None
    assert f"reaches L = {longest} " in limits.why_not_applicable(
        name, longest + 1, dimension, pure=True
    )


def test_evolution_and_thermal_take_any_length():
    for name in "evolution", "thermal":
        assert limits.why_not_applicable(name, 1000, 2, pure=True) is None


@pytest.mark.parametrize("name", limits.NAMES)
@pytest.mark.parametrize("L", [1, 12, 5000])
def test_estimates_are_finite_at_any_length(name, L):
    assert all(0 < figure < math.inf for figure in limits.estimate(name, L, 2))


def test_symmetry_lowers_the_estimate_and_complex_numbers_raise_it():
    mirrored, plain, twisted = (
        limits.estimate("exact", 10, 2, model)
        for model in (chains.ising(10), None, chains.twisted(10))
    )
    assert mirrored[0] < plain[0] < twisted[0]
    assert mirrored[1] < plain[1] < twisted[1]


@pytest.mark.parametrize("name", ["exact", "fidelity"])
def test_a_mixed_state_is_planned_with_room_for_four_complex_matrices(name):
    pure, mixed = (limits.estimate(name, 10, 2, chains.ising(10), mixed=m) for m in (False, True))
    assert pure[0] < mixed[0]
    assert pure[1] < mixed[1] >= 4 * 16 * 4**10


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="Use exact"):
        limits.estimate("dmrg", 5, 2)
