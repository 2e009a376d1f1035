"""Dense answers from Kronecker products. They share no code with the package."""

import math
from functools import reduce

import numpy as np

from tadm_core import Operator, Term

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]]),
    "S+": np.array([[0, 1], [0, 0]]),
    "S-": np.array([[0, 0], [1, 0]]),
}
SPIN_ONE = {
    "I": np.eye(3),
    "Sx": np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / math.sqrt(2),
    "Sy": np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / math.sqrt(2),
    "Sz": np.diag([1, 0, -1]),
}


def kron(L, factors, table=PAULI):
    """The product of (site, name) factors, in the order given."""
    sites = [table["I"]] * L
    for site, name in factors:
        sites[site] = sites[site] @ table[name]
    return reduce(np.kron, sites)


def both_ways(L, products, spin=0.5):
    """An Operator and its dense matrix, from (coefficient, [(site, name), ...]) entries."""
    terms = [Term([n for _, n in factors], c, [s for s, _ in factors]) for c, factors in products]
    table = PAULI if spin == 0.5 else SPIN_ONE
    dense = sum(c * kron(L, factors, table) for c, factors in products)
    return Operator.from_terms(terms, L, spin=spin), dense


def chain(L, bonds, fields, spin=0.5):
    """Nearest-neighbour couplings {"A B": J} and fields {"A": h or one for each site}."""
    products = [
        (J, list(zip((k, k + 1), names.split(), strict=True)))
        for names, J in bonds.items()
        for k in range(L - 1)
    ]
    products += [
        (value, [(k, name)])
        for name, h in fields.items()
        for k, value in enumerate(np.broadcast_to(h, L))
    ]
    return both_ways(L, products, spin)


def paper_chain(L):
    return chain(L, {"Z Z": -1}, {"X": -(0.5**0.5), "Z": -(0.5**0.5)})


def complex_chain(L):
    fields = dict(zip("XYZ", np.random.default_rng(L).uniform(-1, 1, (3, L)), strict=True))
    return chain(L, {"X Y": 0.8, "Y X": -0.3, "Z Z": 1.1}, fields)


def density(state):
    dense = state.to_dense()
    return np.outer(dense, dense.conj()) if dense.ndim == 1 else dense


def averaged(hamiltonian, matrix, tau=math.inf):
    energies, vectors = np.linalg.eigh(hamiltonian)
    gaps = energies[:, None] - energies
    kept = np.abs(gaps) < 1e-10 if math.isinf(tau) else 1 / (1 + (tau * gaps) ** 2)
    return vectors @ (kept * (vectors.conj().T @ matrix @ vectors)) @ vectors.conj().T


def quality(hamiltonian, before, after):
    rates = [np.linalg.norm(hamiltonian @ x - x @ hamiltonian) for x in (before, after)]
    return rates[0] / rates[1]


def entropy(weights):
    weights = weights[weights > 1e-14] / weights[weights > 1e-14].sum()
    return -weights @ np.log(weights)


def osee(matrix, L):
    entropies = []
    for cut in range(1, L):
        a, b = 2**cut, 2 ** (L - cut)
        split = matrix.reshape(a, b, a, b).transpose(0, 2, 1, 3).reshape(a * a, b * b)
        entropies.append(entropy(np.linalg.svd(split, compute_uv=False) ** 2))
    return entropies
