# Strong and weak thermalisation in H = -ΣZZ + 1.05 ΣX - 0.5 ΣZ, the example of Bañuls, Cirac and
# Hastings, Phys. Rev. Lett. 106, 050405 (2011). Does each state end in its ensemble?
#   tadm run three_states.yaml
#   tadm report runs/three_states

model: {name: ising, hx: -1.05, hz: 0.5}
L: [inf]
states:
  - {name: along_y, product: [+y]}
  - up
  - plus
operators:
  - {name: Mx, terms: [{ops: X, coeff: 1 / L}]}
  - {name: Mz, terms: [{ops: Z, coeff: 1 / L}]}
reference: [ensemble]
measure: [local_state]        # with its distance from the ensemble
local_sites: [center - 1, center, center + 1]
budget: 1 min
