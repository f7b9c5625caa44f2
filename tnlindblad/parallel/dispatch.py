"""Keeping the workers of an executor busy with batches of trajectories."""

from __future__ import annotations

import uuid
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from ..errors import InputError
from .clusters import Roster, has_killed_workers, require_our_version
from .in_flight import InFlight
from .sampling import Outcome, Sampler, run_batch
from .work_queue import WorkQueue

# A smaller sampler goes with every batch; a larger one only to workers that lack it.
_LARGEST_RESENT = 2**16


def pickled(work: object, what: str = "the model", culprit: str = "a function of time") -> bytes:
    """By cloudpickle, so that lambdas and functions of a script or notebook travel too."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(work))
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to workers ({error}); {culprit} must not refer "
            "to open files, locks and the like. Or use workers=1."
        ) from error


class Dispatcher:
    """The batches of one run that are with one executor."""

    def __init__(self, executor: Executor, sampler: bytes, queue: WorkQueue) -> None:
        self._executor = executor
        self._sampler = sampler
        self._queue = queue
        self._token = uuid.uuid4().hex
        self._running = InFlight[range]()
        self._copies_sent = 0

    def introduce(self) -> Future[Outcome | None]:
        """Have a worker start up and load the sampler, without any work."""
        return self._executor.submit(run_batch, self._token, self._sampler, None)

    def _submit(self, batch: range, with_sampler: bool) -> None:
        sampler = self._sampler if with_sampler else None
        try:
            self._running.add(self._executor.submit(run_batch, self._token, sampler, batch), batch)
        except BaseException:
            self._queue.give_back(batch)
            raise
        self._copies_sent += with_sampler

    def top_up(self, workers: int) -> None:
        """One batch for each worker, and one more each so that none waits for the driver."""
        while len(self._running.work) < workers * (2 if self._queue.is_plentiful else 1):
            if (batch := self._queue.take()) is None:
                return
            self._submit(
                batch, len(self._sampler) <= _LARGEST_RESENT or self._copies_sent < workers
            )

    def wake_on(self, future: Future[Any]) -> None:
        """Have ``collect`` return when this one ends, too."""
        self._running.wake_on(future)

    def collect(self) -> None:
        """Wait for a batch to end, and hand in all that have."""
        for future in self._running.ended():
            if has_killed_workers(error := future.exception()):
                raise BrokenExecutor(
                    "one Dask worker after another died while running the same trajectories, "
                    "perhaps for lack of memory or at a time limit; see their logs"
                ) from error
            outcome = future.result()
            if outcome is not None:
                require_our_version(getattr(outcome, "version", None), "a worker")
            batch = self._running.work.pop(future)
            if outcome is None:
                self._submit(batch, with_sampler=True)
            else:
                self._queue.finish(batch, outcome)

    def withdraw(self, cancel: bool) -> None:
        """Give up the batches that are still out."""
        while self._running.work:
            future, batch = self._running.work.popitem()
            if cancel:
                future.cancel()
            self._queue.give_back(batch)


def run_on_executor(
    sampler: Sampler, queue: WorkQueue, executor: Executor, workers: int | None
) -> None:
    dispatcher = Dispatcher(executor, pickled(sampler), queue)
    roster = Roster(executor, workers)
    try:
        while not queue.is_finished:
            queue.workers = roster.count()
            dispatcher.top_up(queue.workers)
            dispatcher.collect()
    finally:
        dispatcher.withdraw(cancel=True)
