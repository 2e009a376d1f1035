# The pair tunnels to the other side of the trap. The least splitting is 4e-23, by 45 digits.
model: {name: xxz, delta: 0.5, terms: [{ops: Sz, coeff: 0.5 * (site - 5.5)^2}]}
L: 12
states: [{name: pair, product: [up, up, down, down, down, down, down, down, down, down, down, down]}]
operators: [{name: Z0, terms: [{ops: Z, sites: [0]}]}]
accuracy: 0.01
budget: 20 s
