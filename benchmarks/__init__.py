"""Measurements. `python -m benchmarks` prints the figures in the docs; `asv run --python=same` runs the suite."""
