# Figure 10 of the paper: the Z profile of outer_flip, and its variances over time.
#   tadm run profile_with_variances.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit profile_with_variances.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 25, 51]
states: [outer_flip]
operators:                    # the three outer spins, which exact diagonalisation gives too
  - {name: Z0, terms: [{ops: Z, sites: [0]}]}
  - {name: Z1, terms: [{ops: Z, sites: [1]}]}
  - {name: Z2, terms: [{ops: Z, sites: [2]}]}
methods: [mpo_T-, double_mps_T-]
measure: [profile, variance]
reference: [exact]
D: [4, 8, 16, 32, 64, 128, 256, 512]
