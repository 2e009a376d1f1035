# Z averages to 0 on every site, but no rung reaches from the wall to the edge.
model: {name: xxz, delta: 0}
L: [40, 60]
states: [domain_wall]
operators: [{name: Z0, terms: [{ops: Z, sites: [0]}]}]
methods: [double_mps_T-]
D: [4, 8, 16, 32]
