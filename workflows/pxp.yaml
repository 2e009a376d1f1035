# Rydberg atoms that block their neighbours, from the Néel state. It revives for a long time,
# and its time average is not thermal: over all allowed states the density is 0.276.
#   tadm run pxp.yaml

model: {name: pxp, boundary: open}
L: [12, 24]
states: [neel]
operators:
  - {name: density, terms: [{ops: Pup, coeff: 1 / L}]}
  - {name: next_pairs, terms: [{ops: Pup I Pup, coeff: 1 / (L - 2)}]}
methods: [double_mps_T-]
D: geomspace(4, 64, 5)
measure: [correlations]
reference: [exact]            # at L = 12
