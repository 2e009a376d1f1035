# An infinite, half-filled chain of hard-core bosons starts in a thermal state. Then its couplings
# jump to those of a chain that is not integrable. The quench is that of Rigol, Phys. Rev. Lett.
# 112, 170601 (2014).
#   tadm run hard_core_bosons.yaml
# Then draw it with cube.tadm.plot_structure_factor("momentum_distribution").

model:
  name: bose_hubbard
  n_max: 1
  U: 0
  t2: 0.32                    # hopping to the next neighbour but one
  parameters: {V: 1, V2: 0.32}
  terms:
    - {ops: N N, coeff: V}
    - {ops: N I N, coeff: V2}
    - {ops: N, coeff: -V - V2}     # keeps the filling at one half
L: inf
states:
  - {name: warm, gibbs: {t: 0.5, V: 1.5, t2: 0, V2: 0}, beta: 0.5, max_bond: 32}
operators:
  - {name: hopping, terms: [{ops: Bdag B, coeff: 1 / L, hc: true}]}
measure: [correlations]
reference: [ensemble]
budget: 2 min
