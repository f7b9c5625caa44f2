"""Steady states and gaps of a Lindbladian that fits in memory."""
