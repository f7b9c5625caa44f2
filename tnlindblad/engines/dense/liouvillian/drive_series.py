"""The weights of a driven model's parts as power series in the fraction of a step.

With G(s) = h sum_j G_j s^j over a step of length h, the Taylor terms of dx/ds = G(s) x obey
x[k + 1] = h sum_j G_j x[k - j] / (k + 1), so drives cost no order of accuracy.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from tnlindblad.numerics.schedule import Schedule


@functools.cache
def _derivatives(count: int) -> np.ndarray:
    """Axes (j, output, input): Chebyshev coefficients to those of the j-th derivative over j!."""
    table = np.zeros((count, count, count))
    for j in range(count):
        table[j, : count - j] = chebyshev.chebder(np.eye(count), j) / math.factorial(j)
    return table


class DriveSeries:
    """One weight for each part, the constant part's 1 included.

    Attributes:
        edges: the times at which a piece starts or ends; infinite for a constant model.
    """

    def __init__(self, schedule: Schedule | None) -> None:
        self._schedule = schedule
        self.edges = np.array([-np.inf, np.inf]) if schedule is None else schedule.edges
        self._last_table = 0 if schedule is None else -1, np.ones((1, 1, 1))

    @property
    def degree(self) -> int:
        """The highest degree on any piece."""
        if self._schedule is None:
            return 0
        return int(np.flatnonzero(self._schedule.coefficients.any(axis=(0, 2))).max(initial=0))

    @property
    def is_piecewise_constant(self) -> bool:
        return self.degree == 0

    def piece(self, t: float) -> int:
        return 0 if self._schedule is None else self._schedule.piece(t)

    def width(self, piece: int) -> float:
        return float(self.edges[piece + 1] - self.edges[piece])

    def _table(self, piece: int) -> np.ndarray:
        """Axes (power, Chebyshev degree, part), for a variable that runs from -1 to 1."""
        known, table = self._last_table
        if known != piece:
            assert self._schedule is not None
            driven = self._schedule.coefficients[piece]
            coefficients = np.column_stack([np.arange(len(driven)) == 0, driven])
            count = np.flatnonzero(coefficients.any(axis=1))[-1] + 1
            table = _derivatives(len(driven))[:count, :count] @ coefficients
            self._last_table = piece, table
        return table

    def series(self, piece: int, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Axes (step, power, part), for steps within a piece."""
        table = self._table(piece)
        if len(table) == 1:
            return np.broadcast_to(table[0], (len(starts), *table[0].shape))
        scale = 2 / self.width(piece)
        basis = chebyshev.chebvander((starts - self.edges[piece]) * scale - 1, len(table) - 1)
        powers = (scale * steps)[:, None] ** np.arange(len(table))
        return np.asarray(np.tensordot(basis, table, (1, 1)) * powers[:, :, None])

    def along(self, start: float, step: float) -> np.ndarray:
        """Axes (power, part), for one step that lies within a piece."""
        return self.series(self.piece(start), np.array([start]), np.array([step]))[0]

    def envelope(self, piece: int, step: float) -> np.ndarray:
        """Axes (power, part): bounds on the size of ``series`` wherever the step starts."""
        table = self._table(piece)
        powers = (2 * step / self.width(piece)) ** np.arange(len(table))
        return np.asarray(np.abs(table).sum(axis=1) * powers[:, None])

    def integral(self, bounds: np.ndarray, span: float) -> float:
        """About the integral over the run of the sum of |weight| times bound."""
        if self._schedule is None:
            return float(bounds[0] * span)
        return float(bounds[0] * span + np.diff(self.edges) @ self._schedule.largest @ bounds[1:])
