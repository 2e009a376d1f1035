"""Independent answers to hold the solver against: diagonalisation, Krylov methods, TeNPy."""

__all__: list[str] = []
