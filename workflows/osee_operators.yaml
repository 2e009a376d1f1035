# Figures 4 and 5 of the paper: the operator space entanglement entropy of averaged operators.
#   tadm run osee_operators.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit osee_operators.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [25, 51]
operators: [sigma_field_central, S_field]
average_operators: true
methods: [mpo_T-]
measure: [osee]
D: [4, 8, 16, 32, 64, 128, 256, 512]
