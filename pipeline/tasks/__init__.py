"""What runs on a worker: prepare, solve, measure and compare, and save each result."""
