"""Comparisons with other packages; `python -m benchmarks` runs them all."""
