# Figure 3 (c, d) of the paper: q of two states against D, for three lengths.
#   tadm run q_by_length_states.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit q_by_length_states.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 25, 51]
states: [plus, up]
methods: [mpo_T+]
D: [4, 8, 16, 32, 64, 128, 256, 512]
