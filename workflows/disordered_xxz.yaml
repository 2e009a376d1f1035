# How much of a Néel pattern survives in an XXZ chain with random fields. Plots average over seed.
#   tadm run disordered_xxz.yaml --max-D 64     on this machine
#   tadm submit disordered_xxz.yaml             at full size, on SLURM

model:
  name: xxz                   # H = Σ(SxSx + SySy + delta SzSz) - Σ h Sz, with h uniform in [-W, W)
  delta: 0.5
  W: [0.5, 1.5, 3, 6]
  seed: [0, 1, 2, 3, 4, 5]
L: [10, 20]
states: [neel]
operators:
  - {name: imbalance, terms: [{ops: Z, coeff: cos(pi * site) / L}]}
methods: [double_mps_T-]
D: [4, 8, 16, 32, 64, 128, 256, 512]
reference: [exact]            # at L = 10
