"""Tensor trains: container, algebra, compression, contractions and decompositions."""
