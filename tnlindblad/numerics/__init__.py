"""Numerical methods that know neither physics nor tensor networks."""
