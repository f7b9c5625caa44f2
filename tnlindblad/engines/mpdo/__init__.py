"""The density operator as a real tensor train of its coefficients in a Hermitian basis."""
