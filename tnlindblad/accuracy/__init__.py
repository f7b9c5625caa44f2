"""How wrong an answer may be: error estimates, accuracy on request, and what to warn of."""
