# Figures 6 and 7 of the paper: the operator space entanglement entropy of averaged states.
#   tadm run osee_states.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit osee_states.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 51]                   # the figures are for 51; 13 shows how convergence depends on L
states: [plus, up, outer_flip, central_flip]
methods: [mpo_T-]
measure: [osee]
D: [4, 8, 16, 32, 64, 128, 256, 512]
