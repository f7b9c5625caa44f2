"""The states that solvers return, and take back as initial states."""
