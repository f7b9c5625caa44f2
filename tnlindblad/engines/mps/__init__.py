"""Quantum trajectories of matrix product states."""
