# The norm of the adiabatic gauge potential as a probe of chaos. At hz = 0 the chain is free, and
# the norm stops growing with tau. Any hz lets it grow on.
#   tadm run gauge_potential.yaml --max-D 32     on this machine

model: {name: ising, hx: 1.4, hz: [0, 0.05, 0.1, 0.2, 0.4, 0.8]}
L: 20
operators:
  - {name: dH/dhx, terms: [{ops: X, coeff: -1}]}
tau: [3, 10, 30]
tau_start: 10
methods: [mpo_T-]
D: geomspace(4, 512, 8)
measure: [gauge_potential]
