# The end spin of an ordered Ising chain keeps its memory. A coupling K that breaks integrability
# gives it a lifetime, which the bounds enclose.
#   tadm run edge_mode.yaml --max-D 32     on this machine

model:
  parameters: {K: [0, 0.1, 0.3]}
  terms: [{ops: Z Z, coeff: -1}, {ops: X, coeff: -0.5}, {ops: X X, coeff: -K}]
L: 20
operators:
  - {name: Z0, terms: [{ops: Z, sites: [0]}]}
tau: [1, 3, 10, 30, 100, 300]
tau_start: [3, 30]
methods: [mpo_T-]
D: geomspace(4, 512, 8)
measure: [autocorrelation]
