"""Local operators, Hamiltonians, observables and states of a spin chain."""
