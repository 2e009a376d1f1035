# The route is exact, but the state is not. Free fermions give the value of the true ground state.
model: {name: ising, hx: 2, hz: 0}
L: 30
states: [{name: critical, ground_state: {hx: 1}, max_bond: 4}]
operators: [{name: Mx, terms: [{ops: X, coeff: 1 / L}]}]
accuracy: 0.01
budget: 0.1 s
