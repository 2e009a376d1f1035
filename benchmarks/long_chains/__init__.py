"""Calibration beyond exact diagonalisation: cases, their true values, the fit and the score."""
