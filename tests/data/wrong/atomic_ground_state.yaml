# H is diagonal, so its ground state in a sector follows by sorting the fields. No sweep moves a spin.
model: {name: xxz, W: 3, seed: 1}
L: 16
states: [{name: atomic, ground_state: {J: 0}, sector: {Sz: 0}}]
operators: [energy]
budget: 1 s
