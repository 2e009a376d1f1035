# The spin current of the XXZ chain at infinite temperature. Below delta = 1 a part of it lasts
# until it meets the ends, so tau must stay well below L.
#   tadm run xxz_current.yaml --max-D 32     on this machine

model: {name: xxz, delta: [0.5, 1, 1.5]}
L: 32
operators: [spin_current]
tau: [0.5, 1, 2, 4, 8]
tau_start: 2
methods: [mpo_T-]
D: geomspace(4, 512, 8)
measure: [autocorrelation]
