"""Statistics of independent trajectories, which add up in any grouping and in constant memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..states.base import State
from ..states.reordered import joined
from .result import Result


@dataclass(frozen=True, eq=False)
class RunningMoments:
    """The mean of some samples, and the sum of their squared distances from it."""

    count: int
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of_samples(cls, samples: np.ndarray) -> RunningMoments:
        # Measured from the first sample, equal samples scatter by exactly zero.
        offsets = samples - samples[0]
        shift = offsets.mean(axis=0)
        return cls(len(samples), samples[0] + shift, (np.abs(offsets - shift) ** 2).sum(axis=0))

    @classmethod
    def of_estimate(cls, count: int, mean: np.ndarray, stderr: np.ndarray) -> RunningMoments:
        squares = stderr**2 * (count * (count - 1.0)) if count > 1 else np.zeros(mean.shape)
        return cls(count, mean, squares)

    def __add__(self, other: RunningMoments) -> RunningMoments:
        """The pairwise update of Chan, Golub and LeVeque."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.abs(gap) ** 2 * (self.count * other.count / count)
        mean = self.mean + gap * (other.count / count)
        return RunningMoments(count, mean, self.squares + other.squares + between)

    @property
    def stderr(self) -> np.ndarray:
        if self.count == 1:
            return np.full(self.mean.shape, np.nan)
        return np.sqrt(self.squares / (self.count * (self.count - 1.0)))


@dataclass(frozen=True, eq=False)
class TrajectoryStatistics:
    """All that is kept of some trajectories. Only its last three fields grow with them."""

    expect: dict[str, RunningMoments]
    jump_counts: RunningMoments
    diagnostics: dict[str, np.ndarray]
    jumps: tuple[np.ndarray, ...] = ()
    """Pieces of the record of jumps, if it is kept."""
    states: tuple[tuple[np.ndarray, list[State]], ...] = ()
    """If states are kept, pieces of (trajectory numbers, their ensemble at each time)."""
    outcomes: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    """With events, pieces of (trajectory numbers, the outcomes of their measurements)."""

    @property
    def count(self) -> int:
        return self.jump_counts.count

    @classmethod
    def of_result(cls, result: Result, numbers: np.ndarray | None = None) -> TrajectoryStatistics:
        """``numbers`` are those of the result's trajectories; states and outcomes need them."""
        count = result.info["n"]
        assert result.jump_counts is not None and result.jump_counts_stderr is not None
        assert result.states is None or numbers is not None
        return cls(
            {
                name: RunningMoments.of_estimate(count, mean, result.stderr[name])
                for name, mean in result.expect.items()
            },
            RunningMoments.of_estimate(count, result.jump_counts, result.jump_counts_stderr),
            result.diagnostics,
            () if result.jumps is None else (result.jumps,),
            () if result.states is None or numbers is None else ((numbers, result.states),),
            () if result.outcomes is None or numbers is None else ((numbers, result.outcomes),),
        )

    def __add__(self, other: TrajectoryStatistics) -> TrajectoryStatistics:
        share = other.count / (self.count + other.count)

        def pooled(key: str) -> np.ndarray:
            ours, theirs = self.diagnostics[key], other.diagnostics[key]
            return np.maximum(ours, theirs) if key == "bond" else ours + share * (theirs - ours)

        return TrajectoryStatistics(
            {name: moments + other.expect[name] for name, moments in self.expect.items()},
            self.jump_counts + other.jump_counts,
            {key: pooled(key) for key in self.diagnostics if key in other.diagnostics},
            self.jumps + other.jumps,
            self.states + other.states,
            self.outcomes + other.outcomes,
        )

    def _ensembles(self) -> list[State]:
        """Members stand in the order of their trajectories, wherever and whenever those ran."""
        numbers, pieces = zip(*self.states, strict=True)
        order = np.argsort(np.concatenate(numbers), kind="stable")
        return [joined(parts)._picked(order) for parts in zip(*pieces, strict=True)]

    def result(self, times: np.ndarray, info: dict[str, Any]) -> Result:
        states = self._ensembles() if self.states else None
        jumps = None
        if self.jumps:
            jumps = np.concatenate(self.jumps)
            jumps = jumps[np.argsort(jumps["trajectory"], kind="stable")]
        outcomes = None
        if self.outcomes:
            numbers, rows = map(np.concatenate, zip(*self.outcomes, strict=True))
            outcomes = rows[np.argsort(numbers, kind="stable")]
        return Result(
            times=times,
            expect={name: moments.mean for name, moments in self.expect.items()},
            stderr={name: moments.stderr for name, moments in self.expect.items()},
            diagnostics=dict(self.diagnostics),
            info=info | {"n": self.count},
            final_state=states[-1] if states else None,
            states=states,
            jump_counts=self.jump_counts.mean,
            jump_counts_stderr=self.jump_counts.stderr,
            jumps=jumps,
            outcomes=outcomes,
        )


def trajectory_numbers(info: dict[str, Any]) -> np.ndarray:
    """The numbers of the trajectories in a result of one seed, in increasing order."""
    index, count = info["shard"] or (0, 1)
    return index + count * np.concatenate([np.arange(*span) for span in info["done"]])
