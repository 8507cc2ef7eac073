"""The benchmark: `python -m benchmarks [PART ...]`."""
