"""The Lindbladian on the charge blocks of a density matrix, and ways to apply it."""
