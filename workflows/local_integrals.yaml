# Local integrals of motion: the average of one spin in an XXZ chain with random fields.
#   tadm run local_integrals.yaml --max-D 16     on this machine

model: {name: xxz, W: [2, 4, 8, 16], seed: range(4)}
L: 16
operators:
  - {name: Z, terms: [{ops: Z, sites: [center]}]}
tau: 30
methods: [mpo_T-]
D: geomspace(4, 512, 8)
measure: [autocorrelation, support]
