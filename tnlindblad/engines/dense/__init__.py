"""Exact engines: the density matrix in charge blocks, and trajectories of state vectors."""
