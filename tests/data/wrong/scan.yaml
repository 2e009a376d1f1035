# The answer at J2 = 0 must be that of a campaign without the dearer J2 = 0.5.
model: {name: xxz, delta: 0.5, J2: [0, 0.5]}
L: 16
states: [neel]
operators: [{name: ZZ, terms: [{ops: Z Z, sites: [7, 8]}]}]
budget: 1 s
exact_up_to: 0
