"""Seeded small models that the dense backend can judge, to test every claim about errors."""
