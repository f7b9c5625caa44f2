"""Steady states and gaps as MPDOs, by DMRG-like sweeps."""
