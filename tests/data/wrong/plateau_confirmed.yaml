# The wall turns round by tunnelling, so Z0 is 0 at infinite time. The splitting is below rounding.
model: {name: xxz, delta: 4}
L: 12
states: [domain_wall]
operators: [{name: Z0, terms: [{ops: Z, sites: [0]}]}]
accuracy: 0.01
budget: 20 s
