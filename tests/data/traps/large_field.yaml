# The field commutes with the rest and with Z1. Averaging its precession alone gives a huge q.
model: {name: heisenberg, J: 10, hz: [1e5, 1e7, 5e8]}
L: 4
states: [{name: tipped, product: [+x, +z, -z, +z]}]
operators: [{name: Z1, terms: [{ops: Z, sites: [1]}]}]
methods: [double_mps_T-, mpo_T-]
D: [4, 8, 16]
