# An interaction quench: the half-filled Mott insulator at U = 16 evolves with a weaker U.
#   tadm run hubbard_quench.yaml

model: {name: hubbard, U: 4}
L: [6, 24]
states:
  - name: mott
    ground_state: {U: 16}
    sector: {N: L, Sz: 0}
    max_bond: 24              # enough for two digits, and quick; the cube has the truncation
operators:
  - {name: double_occupancy, terms: [{ops: Nupdn, coeff: 1 / L}]}
methods: [double_mps_T-]
D: geomspace(4, 64, 5)
reference: [exact]            # at L = 6
