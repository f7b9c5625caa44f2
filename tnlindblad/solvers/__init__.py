"""Solvers: they check input, pick an engine, and own the time loop, workers and checkpoints."""
