# The state is stationary, and so is each of its short chains. They have nothing to average.
model: {name: heisenberg, hz: 0.3}
L: 60
states: [up]
operators: [{name: Mz, terms: [{ops: Z, coeff: 1 / L}]}]
methods: [double_mps_T-]
D: 8
