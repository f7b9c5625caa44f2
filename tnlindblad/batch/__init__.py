"""Job files, and running them here or on a Slurm cluster."""
