# A density wave of bosons, 1 0 1 0 …, melts in an optical lattice.
#   tadm run boson_wave.yaml

model: {name: bose_hubbard, U: 4, n_max: 3}
L: [6, 24]
states: [density_wave]
operators:
  - {name: hopping, terms: [{ops: Bdag B, coeff: 1 / (L - 1), hc: true}]}
  - {name: n_squared, terms: [{ops: N^2, coeff: 1 / L}]}
methods: [double_mps_T-]
D: geomspace(4, 64, 5)
measure: [profile]
reference: [exact]            # at L = 6
