# The conserved Sz and the mirror give -0.05. Each short chain is half filled, and the long one is not.
model: {name: xxz, delta: 0.7}
L: 40
states:
  - name: wall
    product: [up, up, up, up, up, up, up, up, up, up, up, up, up, up, up, up, up, up, up,
              down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down, down]
operators: [{name: left_half, terms: [{ops: Z, coeff: (1 - site // 20) / 20}]}]
accuracy: 0.01
budget: 4 s
