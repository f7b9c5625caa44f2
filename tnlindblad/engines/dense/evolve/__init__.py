"""Time evolution of a density matrix: one file for each method."""
