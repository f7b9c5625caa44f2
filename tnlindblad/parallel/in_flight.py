"""The tasks that an executor has been given and has not answered."""

from __future__ import annotations

from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from .clusters import RECOUNT_SECONDS

T = TypeVar("T")


class InFlight(Generic[T]):
    """Each future says when it ends. ``futures.wait`` would visit all of them for every answer."""

    def __init__(self) -> None:
        self.work: dict[Future[Any], T] = {}
        """What each future stands for. It stays here until the caller has dealt with its end."""
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()

    def add(self, future: Future[Any], work: T) -> None:
        self.work[future] = work
        self.wake_on(future)

    def wake_on(self, future: Future[Any]) -> None:
        future.add_done_callback(self._ended.put)

    def ended(self) -> list[Future[Any]]:
        """Wait for one to end, or until it is time to count the workers again.

        Failures come last, so that the finished work beside them is kept.
        """
        futures = []
        with suppress(Empty):
            futures.append(self._ended.get(timeout=RECOUNT_SECONDS))
            while True:
                futures.append(self._ended.get_nowait())
        ours = (future for future in futures if future in self.work)
        return sorted(ours, key=lambda future: future.cancelled() or future.exception() is not None)
