# Figure 3 (a, b) of the paper: q of two operators against D, for three lengths.
#   tadm run q_by_length_operators.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit q_by_length_operators.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 25, 51]
operators: [sigma_field_central, S_field]
average_operators: true
methods: [mpo_T+]
D: [4, 8, 16, 32, 64, 128, 256, 512]
