"""Locally purified density operators, rho = X X†: Werner et al., PRL 116, 237201 (2016)."""
