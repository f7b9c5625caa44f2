"""Trajectories on many workers: the queue of batches, local processes, and executors."""
