"""The public solvers, one to a file: each checks its input, picks an engine, and runs it."""
