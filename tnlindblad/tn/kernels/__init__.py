"""Compiled kernels on NumPy arrays. Importing one imports numba, so that is done on use."""
