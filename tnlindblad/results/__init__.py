"""Results: their statistics, file format, comparison and plots."""
