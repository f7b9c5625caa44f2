"""The density operator as a real MPS of its coefficients in a Hermitian basis."""
