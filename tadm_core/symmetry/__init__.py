"""What a Hamiltonian and a state leave unchanged, and which basis states they can reach."""

__all__: list[str] = []
