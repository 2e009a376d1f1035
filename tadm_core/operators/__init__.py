"""What averaged operators are used for: autocorrelations between bounds, gauge potentials."""
