"""How trajectories are cut into batches, with simulated clocks in place of workers."""

import heapq

import pytest

from tnlindblad.parallel.sampling import Outcome
from tnlindblad.parallel.work_queue import BATCHES_PER_SECOND, WorkQueue


def simulate(n, workers, seconds_each, efficient_size):
    """The duration of the run, and its batches."""
    batches, running, now = [], [], 0.0
    queue = WorkQueue([range(n)], efficient_size, lambda batch, _: batches.append(batch))
    queue.workers = workers
    while not queue.is_finished:
        while len(running) < workers and (batch := queue.take()) is not None:
            heapq.heappush(running, (now + seconds_each * len(batch), batch.start, batch))
        now, _, batch = heapq.heappop(running)
        queue.finish(batch, Outcome(None, seconds_each * len(batch), ("", 0, 0)))
    return now, batches


@pytest.mark.parametrize(
    ("n", "workers", "seconds_each", "efficient_size"),
    [(8, 8, 600, 1), (1000, 2, 0.05, 1), (3000, 2, 1e-3, 1024), (1000, 50, 0.1, 1024)],
)
def test_every_trajectory_runs_once_and_workers_finish_together(
    n, workers, seconds_each, efficient_size
):
    duration, batches = simulate(n, workers, seconds_each, efficient_size)
    assert sorted(k for batch in batches for k in batch) == list(range(n))
    assert duration <= 1.02 * n * seconds_each / workers


def test_a_thousand_workers_do_not_flood_the_driver():
    duration, batches = simulate(10**7, 1000, 0.1, 1)
    assert len(batches) / duration < 1.5 * BATCHES_PER_SECOND


def test_the_first_batch_leaves_work_for_workers_that_have_yet_to_start():
    queue = WorkQueue([range(1000)], 1024, None)
    queue.possible_workers = 8
    assert len(queue.take()) == 125
