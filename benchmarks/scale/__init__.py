"""What a large campaign costs its driver: `python -m benchmarks.scale.costs` and `.crowd`."""
