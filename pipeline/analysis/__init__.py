"""What is derived from the cube, and from nothing else."""
