"""Anderson's extrapolation of a relaxing state, and how far that still is from rest.

All of it reads the values on neighbouring sites, since the norm of rho says little on a long chain.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MEMORY = 8
# Each residual is uncertain by the root of this share, which keeps truncation noise from growing.
_RIDGE = 1e-3
# A mode has to fall by some e-foldings within the memory, or noise hides it from the extrapolation.
_FALL_PER_SPAN = 0.1
_RECENT, _PROGRESS = 3, 0.6
# Values that wander by up to this many times what a span discards may do so for that reason.
_NOISE = 30.0


def _has_stalled(sizes: Sequence[float]) -> bool:
    earlier = sizes[-2 * _RECENT : -_RECENT]
    return len(earlier) > 1 and min(sizes[-_RECENT:]) > _PROGRESS * min(earlier)


@dataclass(eq=False)
class Visit:
    """The state at the end of one span."""

    tensors: Sequence[np.ndarray]
    readings: np.ndarray
    """The probes of neighbouring sites, and then the values of the observables."""
    change: np.ndarray
    """That of the readings over the span."""
    span: float
    clock: float
    """The time for which a very slow mode has decayed; extrapolation moves it on."""
    loss: float
    """The amplitude that truncation took from a bond in each unit of time."""


class Settling:
    """The visits at one resolution."""

    def __init__(self, probes: int, slowest: float) -> None:
        """``probes`` is their number, and ``slowest`` the least rate that is known so far."""
        self._probes, self.slowest = slice(probes), slowest
        self.visits: list[Visit] = []

    def add(self, visit: Visit) -> None:
        """A state's distance from rest, over its change in a span, shows a rate."""
        self.visits.append(visit)
        for old in self.visits[:-1]:
            change = np.linalg.norm(old.change[self._probes])
            distance = np.linalg.norm((visit.readings - old.readings + old.change)[self._probes])
            if distance > 2 * change > 0:
                self.slowest = min(self.slowest, -math.log1p(-change / distance) / old.span)
        if len(self.visits) > _MEMORY:
            self.visits[-_MEMORY - 1].tensors = ()

    def extrapolation(self) -> tuple[np.ndarray, list[Visit]]:
        """The shares of recent visits whose sum would change least.

        Among waves that have yet to die down, that can be an earlier state for ever. So the sum
        must not turn back the clock.
        """
        last = self.visits[-1]
        recent = [visit for visit in self.visits[-_MEMORY:] if visit.span == last.span]
        changes = np.array([visit.change[self._probes] for visit in recent])
        overlaps = changes @ changes.T
        if overlaps.diagonal().all():
            overlaps += _RIDGE * np.diag(overlaps.diagonal())
            shares = np.linalg.solve(overlaps, np.ones(len(recent)))
            shares /= shares.sum()
            if shares @ [visit.clock for visit in recent] > last.clock - last.span / 2:
                return shares, recent
        return np.ones(1), [last]

    @property
    def wants_longer_spans(self) -> bool:
        last = self.visits[-1]
        alike = sum(visit.span == last.span for visit in self.visits)
        is_slow = self.slowest * last.span < _FALL_PER_SPAN
        return alike >= _MEMORY and self.has_stalled and (is_slow or alike >= 2 * _MEMORY)

    @property
    def has_stalled(self) -> bool:
        return _has_stalled(
            [float(np.linalg.norm(x.change[self._probes])) / x.span for x in self.visits]
        )

    @property
    def is_noise(self) -> bool:
        """Whether truncation can be all that still moves the state.

        While it takes less and less, a transient is passing.
        """
        last, drift, wander = self.visits[-1], self.drift(), self.wander()
        noise = _NOISE * last.loss * math.sqrt(last.span)
        is_level = drift[self._probes].max() / 2 <= wander[self._probes].max() <= noise
        return is_level and self.has_stalled and _has_stalled([x.loss for x in self.visits])

    def wander(self) -> np.ndarray:
        """How far each reading has lately moved."""
        last = self.visits[-1]
        before = self.visits[-2].readings if len(self.visits) > 1 else last.readings
        return np.asarray(np.maximum(abs(last.change), abs(last.readings - before) / 2))

    def drift(self) -> np.ndarray:
        """How far each reading has yet to go, were all its movement that of the slowest mode.

        Any stretch of the past gives such a figure. A longer one holds less noise for its length,
        and a shorter one less of the fast modes, so the stretch with the least counts.
        """
        last = self.visits[-1]
        stretches = [(abs(last.change), last.span)]
        stretches += [
            (abs(last.readings - old.readings), last.clock - old.clock)
            for old in self.visits[-2 * _MEMORY : -1]
            if last.clock - old.clock >= last.span
        ]
        # Waves and extrapolation break the exponential law, so it is trusted for one e-folding.
        figures = [moved / math.expm1(min(self.slowest * time, 1)) for moved, time in stretches]
        return min(figures, key=lambda figure: figure[self._probes].max())
