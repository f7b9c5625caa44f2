"""A job as a Slurm array of shards and a merge that waits for it.

Beside the output lies a folder with a copy of the job, the plan, and each shard's result and
log. Submitting again looks there and at the queue, and sends only what is missing.
"""
