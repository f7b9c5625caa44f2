"""Sites, chains, operators, models and initial states: symbolic, and unaware of any engine."""
