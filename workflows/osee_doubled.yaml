# Figure 8 of the paper: the operator space entanglement entropy of two copies of outer_flip.
#   tadm run osee_doubled.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit osee_doubled.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: 51
states: [outer_flip]
methods: [mpo_T-]
measure: [osee, variance]     # variance brings in the doubled system; see doubled_osee
D: [4, 8, 16, 32, 64, 128, 256, 512]
