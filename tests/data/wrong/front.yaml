# A front arrives from outside every window, and the one seed that starts it changes no density.
model: {terms: [{ops: Pup X, coeff: -1.5}, {ops: Pup}]}
L: 14
tau: 30
states: [{name: seed, product: [down], apply: [{ops: X, sites: [0]}]}]
operators: [{name: Z13, terms: [{ops: Z, sites: [-1]}]}]
budget: 10 s
