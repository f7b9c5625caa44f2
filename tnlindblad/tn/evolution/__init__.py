"""Time evolution of an MPS under dx/dt = G x: Taylor series, TEBD and TDVP."""
