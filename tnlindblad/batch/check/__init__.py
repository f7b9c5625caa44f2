"""What can be said of a job without running it."""
