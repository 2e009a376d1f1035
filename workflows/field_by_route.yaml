# Figure 9 of the paper: S_field from the averaged operator, and from the state in both ansätze.
#   tadm run field_by_route.yaml --out runs/paper --max-D 64     on this machine
#   tadm submit field_by_route.yaml --out runs/paper             at full size, on SLURM
# The paper's studies share their points through that one output folder.

model: {name: ising}          # the paper's chain: H = -ΣZZ - Σ(X + Z)/√2
L: [13, 51]
states: [plus, up]
operators: [S_field]
average_operators: true       # gives expectation_heisenberg
methods: [mpo_T-, double_mps_T-]
reference: [exact]
D: [4, 8, 16, 32, 64, 128, 256, 512]
