# The paper's integrable checks: for free fermions, averaged operators have small bond dimensions.
#   tadm run integrable.yaml --out runs/paper

model: {name: ising, hx: 1, hz: 0}    # H = -ΣZZ - ΣX
L: [13, 25, 51]
operators:
  - {name: X_central, terms: [{ops: X, sites: [center]}]}
  - {name: X_mean, terms: [{ops: X, coeff: 1 / L}]}     # its exact norm ratio is (L + 2)/(2L + 1)
average_operators: true
methods: [mpo_T-]
measure: [osee]
D: [4, 8, 15, 16, 27, 32, 53, 64, 128, 256, 512]      # 15, 27 and 53 are the paper's bound, L + 2
solver: {target_q: 1e6}               # a ladder ends once it is exact
