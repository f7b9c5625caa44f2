"""Quantum-jump trajectories of state vectors, many at a time."""
