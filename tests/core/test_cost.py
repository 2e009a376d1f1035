import pytest

from tadm_core import METHODS, SolverOptions, ising, product_state, time_average
from tadm_core.cost import estimate_rung


@pytest.mark.parametrize("method", METHODS)
def test_stored_size_is_that_of_the_tensors(method):
    options = SolverOptions(max_sweeps=3, growth="random")
    result = time_average(ising(7), product_state("+x", 7), method=method, D=8, options=options)
    stored = sum(array.nbytes for array in result.to_arrays().values() if array.ndim == 3)
    assert estimate_rung(ising(7), method, 8).stored_bytes == stored


def test_costs_follow_the_cube_of_d_and_stop_at_full_bonds():
    small, large = (estimate_rung(ising(200), "mpo_T-", D) for D in (512, 1024))
    assert large.gflop / small.gflop == pytest.approx(8, rel=0.05)
    assert estimate_rung(ising(6), "mpo_T-", 64) == estimate_rung(ising(6), "mpo_T-", 1024)
