# H is even under the flip of all spins and no levels are degenerate, so Mz = 0. The rungs see only
# the plateau, whose lifetime grows exponentially with L.
model: {name: ising, hx: 0.3, hz: 0}
L: 24
states: [up]
operators: [{name: Mz, terms: [{ops: Z, coeff: 1 / L}]}]
methods: [double_mps_T-]
D: [4, 8, 16, 32, 64]
