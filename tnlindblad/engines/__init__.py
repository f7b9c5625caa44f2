"""Engines: each starts, steps and measures one kind of state, and none imports another."""
