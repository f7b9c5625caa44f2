"""Time-evolving block decimation: a splitting into two-site gates, with swaps to reach far."""
