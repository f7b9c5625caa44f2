"""How many trajectories bring every standard error down to an ``accuracy``.

A run stops at the first of a fixed series of counts at which they do. So the count depends on
the seed alone: not on the workers, on interruptions, or on a looser run that came before.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..results.statistics import TrajectoryStatistics

# A jump that has not been drawn yet leaves no scatter, so the rule counts this many on top of
# those seen. One that shifts a mean by three times the accuracy is then missed with probability
# exp(-3 sqrt(4)) = 0.25%, as seldom as a normal error exceeds three standard deviations.
_UNSEEN_EVENTS = 4
# Counts have this many binary digits, so they lie at most 12.5% apart.
_DIGITS = 4
# Keeps rounding, which does depend on the batches, from deciding a tie between round numbers.
_TIE = 1 + 1e-9


def _rounded_up(count: int) -> int:
    step = 1 << max(count.bit_length() - _DIGITS, 0)
    return -(-count // step) * step


class StoppingRule:
    def __init__(
        self, accuracy: float, ceiling: int, scatter: Mapping[str, Any], times: int
    ) -> None:
        """``scatter`` is the run's ``scatter_info``, and ``times`` counts its output times."""
        self._accuracy, self._ceiling = accuracy, ceiling
        is_random = np.arange(times) >= scatter["first_random_time"]
        self._unseen = {
            name: _UNSEEN_EVENTS * np.multiply.outer(is_random, np.square(spread))
            for name, spread in scatter["spread"].items()
        }

    def _squares(self, statistics: TrajectoryStatistics | None) -> float:
        """The largest sum of squared deviations of any value."""
        return max(
            float(np.max(unseen.T + (statistics.expect[name].squares.T if statistics else 0.0)))
            for name, unseen in self._unseen.items()
        )

    def _fewest(self, statistics: TrajectoryStatistics | None) -> float:
        """No smaller count can do, since more trajectories only add to a sum of squares."""
        return 0.5 + math.hypot(0.5, _TIE * math.sqrt(self._squares(statistics)) / self._accuracy)

    def next_count(self, statistics: TrajectoryStatistics | None, reached: int) -> int:
        """Where to look next, with trajectories drawn up to ``reached``; that itself at the end."""
        fewest = math.ceil(min(self._fewest(statistics), self._ceiling))
        return min(_rounded_up(max(fewest, reached, 2)), self._ceiling)

    def forecast(self, statistics: TrajectoryStatistics | None) -> int:
        """The count that will be drawn if the variance stays as it is."""
        needed = self._fewest(statistics)
        if statistics is not None and statistics.count > 1:
            error = max(moments.stderr.max() for moments in statistics.expect.values())
            ratio = min(float(error) / self._accuracy, 1e100)
            needed = max(needed, statistics.count * ratio**2)
        return round(min(needed, self._ceiling))

    def warnings(self, statistics: TrajectoryStatistics) -> list[str]:
        count = statistics.count
        if self._fewest(statistics) <= count:
            return []
        error = math.sqrt(self._squares(statistics) / (count * max(count - 1, 1)))
        # A ceiling costs nothing until it is reached, so it leaves room for a larger variance.
        enough = float(f"{2 * count * min(error / self._accuracy, 1e100) ** 2:.2g}")
        return [
            f"at the ceiling n = {count} the standard error is up to {error:.1e}, counting jumps "
            f"too rare to have been drawn, where accuracy = {self._accuracy:g} was asked; "
            f"raise n to {enough:.15g}."
        ]
