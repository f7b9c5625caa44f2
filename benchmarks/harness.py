"""What every benchmark shares: timing, and the rows of the final table.

A benchmark is a module with ``def run() -> list[Row]``.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tnlindblad._resources import usable_cores

S = TypeVar("S")
T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One figure. A row with no target is there for information."""

    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def verdict(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"≤ {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest wall time of some runs, and what the last returned."""
    durations = []
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = work()
        durations.append(time.perf_counter() - started)
    return min(durations), outcome


def in_turns(works: Sequence[Callable[[], T]], repeats: int) -> list[tuple[float, T]]:
    """``timed`` for each, round by round, so that a drift in the machine's speed meets them all."""
    rounds = [[timed(work, 1) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def on_all_cores(work: Callable[[S], T], inputs: Iterable[S]) -> list[T]:
    """For runs that are judged by their errors alone, and never timed."""
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(usable_cores()) as pool:
        return list(pool.map(work, inputs))


def table(rows: Sequence[Row]) -> str:
    lines = ["| Benchmark | Result | Target | Detail |", "|---|---|---|---|"]
    for row in rows:
        lines.append(f"| {row.name} | {row.value:.3g}{row.unit} | {row.verdict} | {row.detail} |")
    return "\n".join(lines)
