"""Minimising a quadratic form over a tensor train."""
