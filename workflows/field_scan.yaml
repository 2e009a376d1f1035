# A scan across integrability: the Ising chain is made of free fermions at hz = 0 only.
# operator_norm_ratio is the share of the transverse magnetisation that is conserved.
#   tadm run field_scan.yaml --max-D 64     on this machine
#   tadm submit field_scan.yaml             at full size, on SLURM

model: {name: ising, hx: 1, hz: [-0.8, -0.4, -0.2, -0.1, 0, 0.1, 0.2, 0.4, 0.8]}
L: [11, 25]
states: [up]
operators:
  - {name: X_mean, terms: [{ops: X, coeff: 1 / L}]}
average_operators: true
methods: [mpo_T-]
D: [4, 8, 16, 32, 64, 128, 256, 512]
reference: [exact]            # at L = 11
