"""From checked values to Hamiltonians, states and operators. Nothing here knows YAML."""
