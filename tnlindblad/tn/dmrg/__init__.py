"""DMRG-like sweeps towards an eigenvector of an MPO that is not Hermitian."""
