"""The finished trajectories of a run, and the store that keeps them."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..parallel.sampling import Outcome
from ..results.fingerprint import Fingerprint, differences
from ..results.result import Result
from ..results.statistics import TrajectoryStatistics, trajectory_numbers
from .autosave import Autosave

Spans = list[list[int]]
"""Sorted, disjoint [start, stop) of positions among the trajectories of a run or shard."""


def _with_span(spans: Spans, batch: range) -> Spans:
    joined: Spans = []
    for start, stop in sorted([*spans, [batch.start, batch.stop]]):
        if joined and joined[-1][1] == start:
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
    return joined


def stored_run(
    store: Autosave,
    fingerprint: Fingerprint,
    n: int,
    seed: int | None,
    shard: Sequence[int] | None,
    picks_settings: bool,
) -> Result | None:
    """What the store holds of this run; the store of any other is refused.

    A run that picks its own settings is known by those that it was given.
    """
    earlier = store.earlier_run("trajectories")
    if earlier is None:
        return None
    info = earlier.info
    stored = info["fingerprint"]
    if picks_settings and "given_settings" in info:
        stored = stored | {"settings": info["given_settings"]}
    if changed := differences(stored, fingerprint):
        store.refuse(f"they differ in {changed}")
    if info["done"] is None or isinstance(info["seed"], list):
        store.refuse("it is a merge of several seeds, or with shards missing")
    if seed not in (None, info["seed"]):
        store.refuse(f"it has seed {info['seed']}, not {seed}")
    index, count = info["shard"] or (0, 1)
    if [index, count] != list(shard or (0, 1)):
        store.refuse(f"it is shard {index} of {count}" if count > 1 else "it is not a shard")
    if info["done"][-1][1] > len(range(index, n, count)):
        held = info["done"][-1][1] if "accuracy" in info else info["n_requested"]
        store.refuse(f"it is of n = {held}, and n can be raised but not lowered")
    return earlier


class TrajectoryStore:
    def __init__(
        self,
        times: np.ndarray,
        total: int,
        info: dict[str, Any],
        store: Autosave | None,
        earlier: Result | None,
        started: float,
    ) -> None:
        self._times, self._total, self._info, self._store = times, total, info, store
        self._started = started
        self._workers: set[tuple[str, int, int]] = set()
        # One attribute, so that an interrupt cannot come between statistics and its spans.
        self._finished: tuple[TrajectoryStatistics | None, Spans] = (None, [])
        if earlier is not None:
            is_numbered = earlier.states or earlier.outcomes is not None
            numbers = trajectory_numbers(earlier.info) if is_numbered else None
            self._finished = (
                TrajectoryStatistics.of_result(earlier, numbers),
                earlier.info["done"],
            )
            self._started -= earlier.info["wall_time"]
        self._resumed = self._stored = self.count

    @property
    def count(self) -> int:
        return sum(stop - start for start, stop in self._finished[1])

    @property
    def statistics(self) -> TrajectoryStatistics | None:
        return self._finished[0]

    @property
    def reached(self) -> int:
        """The position after the last finished trajectory."""
        return max((stop for _, stop in self._finished[1]), default=0)

    def todo(self, stop: int) -> list[range]:
        """The positions below ``stop``, which is at least ``reached``, that are still to run."""
        edges = [0, *(edge for span in self._finished[1] for edge in span), stop]
        return [gap for gap in map(range, edges[::2], edges[1::2]) if gap]

    def close(self) -> None:
        """The trajectories so far are all that the run needs."""
        self._total = self.count

    def add(self, batch: range, outcome: Outcome) -> None:
        statistics, spans = self._finished
        statistics = outcome.statistics if statistics is None else statistics + outcome.statistics
        self._finished = (statistics, _with_span(spans, batch))
        self._workers.add(outcome.worker)
        if self._store is not None and self._store.is_due and self.count < self._total:
            self.save_unfinished()

    def save_unfinished(self) -> None:
        if self._store is not None and self.count > self._stored:
            self._store.write(lambda: (self.result(), {}))
            self._stored = self.count

    def result(self) -> Result:
        statistics, spans = self._finished
        assert statistics is not None
        progress = {
            "done": spans,
            "complete": self.count == self._total,
            "resumed": self._resumed,
            "workers": len(self._workers),
            "wall_time": time.perf_counter() - self._started,
            "warnings": [],
        }
        return statistics.result(self._times, self._info | progress)
