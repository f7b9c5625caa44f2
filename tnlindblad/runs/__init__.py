"""What every solver call has: checked input, a choice of engine, and the loop over times."""
