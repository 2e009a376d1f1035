# Figure 2 of the paper: the fidelity with the exact average, for the four methods.
#   tadm run fidelity_by_method.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit fidelity_by_method.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: 13
states: [plus, up]
methods: [mpo_T-, mpo_T+, double_mps_T-, double_mps_T+]
measure: [fidelity]           # dense matrices of 2¹³ states: a worker needs 3 GB
D: [4, 8, 16, 32, 64, 128, 256, 512]
