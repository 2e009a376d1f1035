"""The same chains of particles in tadm and in QuSpin, which has its own signs and basis order."""

from dataclasses import dataclass

import numpy as np
from quspin.basis import boson_basis_1d, spinful_fermion_basis_1d, spinless_fermion_basis_1d
from quspin.operators import hamiltonian

from tadm_core import Operator, Term, product_state

_LETTERS = {"C": "-", "Cdag": "+", "B": "-", "Bdag": "+", "N": "n"}
_SPINFUL = {
    f"{name}{spin}": [(letter, side)]
    for name, letter in _LETTERS.items()
    for side, spin in enumerate(("up", "dn"))
} | {"Nupdn": [("n", 0), ("n", 1)], "S+": [("+", 0), ("-", 1)], "S-": [("+", 1), ("-", 0)]}


@dataclass
class Twins:
    site: str
    L: int
    n_max: int | None = None

    def __post_init__(self):
        self.where = {"site": self.site, "n_max": self.n_max}
        if self.site == "boson":
            self.basis = boson_basis_1d(self.L, sps=self.n_max + 1)
        else:  # a spinful basis is all the ups, and then all the downs
            self.basis = spinless_fermion_basis_1d(self.L * (1 + (self.site != "fermion")))

    def matrix(self, products):
        """From (coefficient, names, sites), each multiplied in the order given."""
        static = []
        for coeff, names, sites in products:
            letters = [
                (letter, site + side * self.L)
                for name, site in zip(names.split(), sites, strict=True)
                for letter, side in (
                    _SPINFUL[name] if self.site == "spinful_fermion" else [(_LETTERS[name], 0)]
                )
            ]
            static.append(["".join(a for a, _ in letters), [[coeff, *(j for _, j in letters)]]])
        checks = dict.fromkeys(("check_herm", "check_symm", "check_pcon"), False)
        return hamiltonian(static, [], basis=self.basis, dtype=np.complex128, **checks).toarray()

    def both(self, products):
        terms = [Term(names, coeff, sites) for coeff, names, sites in products]
        return Operator.from_terms(terms, self.L, **self.where), self.matrix(products)

    def fock(self, pattern):
        """A state of definite occupations, found as the common eigenvector of QuSpin's numbers."""
        entries = (pattern * self.L)[: self.L]
        wanted = [("N", entries)]
        if self.site == "spinful_fermion":
            wanted = [
                (name, [entry in (word, "updn") for entry in entries])
                for name, word in (("Nup", "up"), ("Ndn", "down"))
            ]
        fits = [
            np.isclose(self.matrix([(1, name, [j])]).diagonal(), count)
            for name, counts in wanted
            for j, count in enumerate(counts)
        ]
        return product_state(pattern, self.L, **self.where), np.all(fits, axis=0) * 1.0


def hubbard_sector(L, particles, U, periodic=False):
    """The levels of QuSpin's own spinful basis, at given numbers of ups and downs."""
    bonds = [(j, (j + 1) % L) for j in range(L if periodic else L - 1)]
    hops = [[-1, j, k] for j, k in bonds] + [[-1, k, j] for j, k in bonds]
    static = [["+-|", hops], ["|+-", hops], ["n|n", [[U, j, j] for j in range(L)]]]
    checks = dict.fromkeys(("check_herm", "check_symm", "check_pcon"), False)
    basis = spinful_fermion_basis_1d(L, Nf=particles)
    return hamiltonian(static, [], basis=basis, dtype=np.float64, **checks).eigvalsh()
