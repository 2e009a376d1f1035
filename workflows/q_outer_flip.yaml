# Figure 11 of the paper: q of outer_flip and of its doubled system.
#   tadm run q_outer_flip.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit q_outer_flip.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 51]
states: [outer_flip]
methods: [mpo_T-, double_mps_T-]
measure: [variance]           # brings in the doubled system; see doubled_q
D: [4, 8, 16, 32, 64, 128, 256, 512]
