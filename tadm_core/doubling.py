"""Variances over time, from the average of two copies of the chain in a row.

The time average of ⟨O⟩² is the time average of ⟨O ⊗ O⟩ under H ⊗ 1 + 1 ⊗ H. It converges in D
slowly and, as a rule, from above.
"""

import numpy as np

from tadm_core.errors import InputError
from tadm_core.models.fingerprint import digest
from tadm_core.models.operator import Operator, sizes, split_constant
from tadm_core.models.spins import components
from tadm_core.models.state import State, check_same_chain
from tadm_core.models.terms import Product, merge
from tadm_core.networks.algebra import add, concatenate, direct_sum, identity
from tadm_core.networks.train import Array, Train
from tadm_core.result import Average

__all__ = ["doubled", "profile_variance", "variance"]


def _operator(train: Train) -> Operator:
    return Operator.from_tensors(train.tensors, train.log_scale)


def doubled(hamiltonian: Operator, state: State) -> tuple[Operator, State]:
    """H ⊗ 1 + 1 ⊗ H and ρ₀ ⊗ ρ₀, to be passed to `time_average`."""
    check_same_chain(hamiltonian, state)
    length, dimension = hamiltonian.length, hamiltonian.dimension
    two_states = State(
        concatenate(state.train, state.train), digest(["twice", state.fingerprint()])
    )
    if hamiltonian.products is None:
        h, one = hamiltonian.train, identity(length, dimension)
        join = direct_sum if sizes(hamiltonian).is_wide else add
        return _operator(join(concatenate(h, one), concatenate(one, h))), two_states
    products = (
        Product(product.coeff, tuple((site + shift, names) for site, names in product.factors))
        for product in hamiltonian.products
        for shift in (0, length)
    )
    return Operator(2 * length, dimension, merge(products)), two_states


def _check_pair(average: Average, doubled_average: Average) -> None:
    if not isinstance(average.target, State):
        raise InputError("A variance needs the average of a state, not of an operator.")
    wanted = [x.fingerprint() for x in doubled(average.hamiltonian, average.target)]
    given = [x.fingerprint() for x in (doubled_average.hamiltonian, doubled_average.target)]
    if wanted != given or average.tau != doubled_average.tau:
        raise InputError(
            "The second average is not that of the doubled system. Compute it with "
            "time_average(*doubled(hamiltonian, state), ...) and the same tau."
        )


def variance(average: Average, doubled_average: Average, operator: Operator) -> float:
    """The variance over time of ⟨O⟩. At a D that is too small it can be negative."""
    _check_pair(average, doubled_average)
    rest = split_constant(operator)[1] if isinstance(operator, Operator) else operator
    mean = average.expectation(rest)
    twice = _operator(concatenate(rest.train, rest.train))
    return doubled_average.expectation(twice) - mean**2


def profile_variance(average: Average, doubled_average: Average) -> Array:
    """The variance over time of each entry of `Average.profile()`."""
    _check_pair(average, doubled_average)
    length, dimension = average.hamiltonian.length, average.hamiltonian.dimension
    strings = [[(site, axis), (site + length, axis)] for axis in range(3) for site in range(length)]
    squares = doubled_average._correlations(strings, components(dimension))
    return np.asarray(squares.reshape(3, length) - average.profile() ** 2)
