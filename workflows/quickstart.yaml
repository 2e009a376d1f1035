# A first campaign: the paper's Ising chain, checked against exact diagonalisation where it fits.
#   tadm plan quickstart.yaml     what it will cost
#   tadm run quickstart.yaml      compute it, into runs/quickstart/results.zarr
#   tadm report runs/quickstart   a page of results and figures
# Add an L, a D or an operator and run again: only what is new is computed.

model: {name: ising}          # H = -J ΣZZ - hx ΣX - hz ΣZ, with J = 1 and hx = hz = 1/√2
                              # A list, such as hx: [0.5, 1.0], becomes a dimension of the cube.
L: [9, 25]                    # chain lengths
states: [plus, up]            # also down, neel, domain_wall, central_flip, outer_flip
operators: [S_field]          # also sigma_field_central, energy
methods: [mpo_T-, double_mps_T-]      # also mpo_T+, double_mps_T+
D: [4, 8, 16, 32]             # bond dimensions: the error falls with D, the time grows as D³
reference: [exact]            # also lanczos, krylov, sampling, long_time, evolution, thermal

# accuracy: 0.01              # with this or a budget, tadm chooses methods and D by itself
# budget: 2 min
# measure: [osee, profile]    # also variance, fidelity
# average_operators: true     # time-average the operators too
