"""Sweeps, whatever they come from: the grid, running its points, their file, tables and plots."""
