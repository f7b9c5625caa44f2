"""The trajectories that are still to run, handed out in batches of a suitable size."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable

from .sampling import Outcome

BATCH_SECONDS = 0.5
# With many workers batches get longer, so that the driver handles at most this many a second.
BATCHES_PER_SECOND = 50
# The first trajectories may have been unusually cheap.
_GROWTH = 8
# Beyond this, the work that a kill would cost outweighs what an engine gains from a large batch.
_LONGEST_BATCH_SECONDS = 20


class WorkQueue:
    """Shared by the thread that computes and the thread that feeds the workers."""

    def __init__(
        self, todo: Iterable[range], efficient_size: int, collect: Callable[[range, Outcome], None]
    ) -> None:
        self.workers = 1
        self.possible_workers = 1
        """How many there may come to be; only a quick batch is larger than their share."""
        self._todo = deque(todo)
        self._total = self._waiting = self._unfinished = sum(map(len, self._todo))
        self._efficient_size = efficient_size
        self._collect = collect
        self._seconds_each: float | None = None
        self._largest_seen = 0
        self._failure: BaseException | None = None
        self._changed = threading.Condition()

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    @property
    def seconds_waiting(self) -> float:
        """How long one worker would take over what has not been handed out."""
        if self._seconds_each is None:
            return math.inf if self._waiting else 0.0
        return self._waiting * self._seconds_each

    @property
    def is_plentiful(self) -> bool:
        """Whether a batch can queue behind another without leaving a worker idle at the end."""
        return self._waiting >= self.workers * self._next_size()

    def _next_size(self) -> int:
        # Each worker's share, cut into equal batches of about the efficient size.
        share = max(1.0, self._total / max(self.workers, self.possible_workers))
        smallest = math.ceil(share / math.ceil(share / self._efficient_size))
        if self._seconds_each is None:
            return smallest
        smallest = min(smallest, math.ceil(_LONGEST_BATCH_SECONDS / self._seconds_each))
        seconds = max(BATCH_SECONDS, self.workers / BATCHES_PER_SECOND)
        size = min(seconds / self._seconds_each, _GROWTH * self._largest_seen)
        if self.workers > 1:
            # Batches shrink towards the end, so that the workers finish together.
            size = min(size, self._waiting / (2 * self.workers))
        return max(smallest, int(size) // smallest * smallest)

    def take(self) -> range | None:
        with self._changed:
            if not self._todo:
                return None
            size, span = self._next_size(), self._todo.popleft()
            if size < len(span):
                self._todo.appendleft(span[size:])
            self._waiting -= len(span[:size])
            return span[:size]

    def take_or_wait(self) -> range | None:
        """The next batch, which a dying worker may yet give back; ``None`` when all is done."""
        with self._changed:
            self._changed.wait_for(lambda: self._todo or self.is_finished or self._failure)
            if self._failure is not None:
                raise self._failure
            return self.take()

    def give_back(self, batch: range) -> None:
        with self._changed:
            self._todo.appendleft(batch)
            self._waiting += len(batch)
            self._changed.notify_all()

    def finish(self, batch: range, outcome: Outcome) -> None:
        with self._changed:
            self._collect(batch, outcome)
            self._unfinished -= len(batch)
            self._seconds_each = max(outcome.seconds, 1e-9) / len(batch)
            self._largest_seen = max(self._largest_seen, len(batch))
            self._changed.notify_all()

    def fail(self, error: BaseException) -> None:
        with self._changed:
            self._failure = error
            self._changed.notify_all()
