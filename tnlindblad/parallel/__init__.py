"""Work on many workers: batches of trajectories or whole tasks, on processes or executors."""
