"""What a worker does: run a batch of trajectories, and reduce it to statistics."""

from __future__ import annotations

import functools
import math
import operator
import os
import pickle
import platform
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._resources import thread_limit
from .._version import __version__
from ..engines.base import Samples, Unraveller
from ..results.statistics import RunningMoments, TrajectoryStatistics
from ..runs.checks import require_sane
from ..runs.observables import Observables

# The values of single trajectories are held only this many at a time.
_VALUES_PER_CHUNK = 2**16
# Two, so that two runs can share the workers of one cluster.
_SAMPLERS_KEPT = 2
_worker = threading.local()


@dataclass(frozen=True, eq=False)
class Outcome:
    statistics: TrajectoryStatistics
    seconds: float
    worker: tuple[str, int, int]
    version: str = field(default_factory=lambda: __version__)
    """That of the worker's package."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """All that a worker needs. The engine keeps caches, so each thread has its own copy."""

    engine: Unraveller
    observables: Observables
    times: np.ndarray
    channels: int
    seed: int
    numbers: range
    """The trajectories of this run or shard; a batch is a range of positions in them."""
    store_states: bool
    record_jumps: bool
    measured: Sequence[bool] = ()
    """Which of the random events are measurements."""

    def __call__(self, batch: range) -> Outcome:
        started = time.perf_counter()
        numbers = self.numbers[batch.start : batch.stop]
        values = len(self.times) * max(len(self.observables.operators) + self.channels, 1)
        size = self.engine.batch_size
        size *= max(_VALUES_PER_CHUNK // (values * size), 1)
        if self.observables.functions:
            size = min(size, self.engine.states_at_once)
        size = math.ceil(len(numbers) / math.ceil(len(numbers) / size))
        chunks = (numbers[start : start + size] for start in range(0, len(numbers), size))
        with thread_limit(1):
            statistics = functools.reduce(operator.add, map(self._statistics, chunks))
        worker = (platform.node(), os.getpid(), threading.get_ident())
        return Outcome(statistics, time.perf_counter() - started, worker)

    def _statistics(self, numbers: range) -> TrajectoryStatistics:
        needs_states = self.store_states or bool(self.observables.functions)
        samples = self.engine.run(self.seed, numbers, needs_states)
        self._require_sane(samples)
        diagnostics = {
            key: values.max(axis=0) if key == "bond" else values.mean(axis=0)
            for key, values in samples.diagnostics.items()
        }
        if (monitored := self.observables.monitored(samples.values)).size:
            diagnostics["top_level"] = monitored.mean(axis=0)
        named = self.observables.of_samples(samples)
        outcomes = (
            None if samples.choices is None else samples.choices[:, np.array(self.measured, bool)]
        )
        return TrajectoryStatistics(
            {name: RunningMoments.of_samples(values) for name, values in named.items()},
            RunningMoments.of_samples(self._jump_counts(samples.jumps, numbers)),
            diagnostics,
            (samples.jumps,) if self.record_jumps else (),
            ((np.array(numbers), samples.states),) if samples.states and self.store_states else (),
            () if outcomes is None else ((np.array(numbers), outcomes),),
        )

    def _require_sane(self, samples: Samples) -> None:
        traces = samples.diagnostics["trace"]
        sane = np.isfinite(samples.values).all(axis=2) & (traces > 0) & (traces < np.inf)
        if not sane.all():
            moment, member = np.argwhere(~sane.T)[0]
            require_sane(self.times[moment], samples.values[member, moment], traces[member, moment])

    def _jump_counts(self, jumps: np.ndarray, numbers: range) -> np.ndarray:
        """Axes (trajectory, time, channel)."""
        counts = np.zeros((len(numbers), len(self.times), self.channels))
        members = (jumps["trajectory"] - numbers.start) // numbers.step
        moments = self.times[1:-1].searchsorted(jumps["time"]) + 1
        np.add.at(counts, (members, moments, jumps["channel"]), 1)
        return counts.cumsum(axis=1, out=counts)


def run_batch(token: str, pickled_sampler: bytes | None, batch: range | None) -> Outcome | None:
    """The task that executors are given. ``None`` says that this worker lacks the sampler."""
    samplers: dict[str, Sampler] = vars(_worker).setdefault("samplers", {})
    if token not in samplers:
        if pickled_sampler is None:
            return None
        while len(samplers) >= _SAMPLERS_KEPT:
            del samplers[next(iter(samplers))]
        samplers[token] = pickle.loads(pickled_sampler)
    return None if batch is None else samplers[token](batch)
