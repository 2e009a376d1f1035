"""Exact chains in their sectors, beside QuSpin and SciPy: `python -m benchmarks.sectors`."""
