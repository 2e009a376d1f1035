# The flux π makes levels degenerate. A shorter ring with the same terms has another flux.
model:
  boundary: periodic
  terms: [{ops: S+ S-, coeff: 0.5 * exp(i * pi / L), hc: true}, {ops: Sz Sz, coeff: 2}]
L: 12
states: [neel]
operators: [{name: Z0, terms: [{ops: Z, sites: [0]}]}]
accuracy: 0.01
