"""The Chebyshev series of the solution, for a constant model whose frequencies outweigh its rates.

The spectrum lies around the segment c ± i w. With J the Bessel functions,

    exp(t L) x = exp(c t) sum of (2 - [k = 0]) J_k(w t) x_k,  x_{k+1} = 2 (L - c) x_k / w + x_{k-1}.

That takes little more than w t terms, where the Taylor series takes three times as many. The error
is bounded from the terms themselves, so a poor guess of the segment costs time, never accuracy.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tnlindblad.numerics.steps import EPSILON, same_step, step_end

from ...base import Problem
from ..liouvillian.action import Lindbladian
from ..liouvillian.sectors import LANCZOS_STEPS, likely_range
from .stepper import LARGE_VECTOR, DrivenLindbladian
from .taylor import AdaptiveOrderTaylor, Series

_LONGEST_PHASE = 150.0  # Beyond this w t, the terms that a step needs to close are a small share.
_NODES = 16
# No shorter step would do much better than this.
_ROUNDINGS_PER_TERM = 100.0
# Finding the segment and the coefficients takes as long as some ten terms of this size.
_SMALLEST = 2**14


class Segment(NamedTuple):
    centre: float
    half_width: float


def segment_of(lindbladian: Lindbladian, span: float) -> Segment | None:
    """``None`` where the Taylor series does as well, or memory is too dear to repeat a step."""
    is_short = span * lindbladian.norm_bound < LANCZOS_STEPS
    if is_short or not _SMALLEST <= lindbladian.layout.size < LARGE_VECTOR:
        return None
    low, high = likely_range(lindbladian.hamiltonian)
    width = min(high - low, lindbladian.spread_bound)
    rate = (lindbladian.norm_bound - lindbladian.spread_bound) / 2
    return Segment(-rate / 2, width) if width > rate else None


def _coefficients(segment: Segment, time: np.ndarray | float, count: int) -> np.ndarray:
    """With the order as the last axis."""
    import scipy.special

    orders, times = np.arange(count), np.asarray(time)[..., None]
    bessel = scipy.special.jv(orders, segment.half_width * times)
    return np.asarray((2 - (orders == 0)) * np.exp(segment.centre * times) * bessel)


@functools.lru_cache(8)
def _integrals(segment: Segment, step: float) -> np.ndarray:
    """w / 2 times the integrals over a step of the coefficients' moduli.

    Past the order w t, where alone the integrals matter, a coefficient rises steeply to the end.
    """
    phase = segment.half_width * step
    count = int(math.e * 2 * phase) + 60
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    sizes = abs(_coefficients(segment, step * (nodes + 1) / 2, count))
    return np.where(np.arange(count) > phase, phase / 4 * weights @ sizes, math.inf)


class ChebyshevSeries(Series):
    def __init__(self, generator: DrivenLindbladian, segment: Segment, step: float) -> None:
        super().__init__(generator, np.zeros((1, 1)), 0)
        self._segment, self._step = segment, step
        self._integrals = _integrals(segment, same_step(step))
        self._final = _coefficients(segment, step, len(self._integrals))

    def shares(self, fraction: float) -> np.ndarray:
        return _coefficients(self._segment, fraction * self._step, len(self.norms))

    def terms(
        self, x: np.ndarray, work: np.ndarray, total: np.ndarray | None, summed: float = math.inf
    ) -> Iterator[np.ndarray]:
        (lindbladian,), (centre, width) = self._generator.parts, self._segment
        work[0], work[1] = x, 0
        self.norms = [float(np.linalg.norm(x))]
        if total is not None:
            total *= self._final[0]
        yield work[0]
        for order in range(1, len(self._final)):
            last, out, scale = work[(order - 1) % 2], work[order % 2], min(order, 2) / width
            squares = lindbladian.add_shifted(last, out, scale, -centre, total, self._final[order])
            self.norms.append(math.sqrt(squares))
            yield out

    def defect(self, first_power: int = 0) -> float:
        """A sum leaves of the equation its last term and the next, with swapped coefficients."""
        if (order := len(self.norms) - 1) <= self._segment.half_width * self._step + 1:
            return self.norms[0]
        last, before = self._integrals[order], self._integrals[order - 1]
        return float((before + abs(self._final[order])) * self.norms[-1] + last * self.norms[-2])

    def rounding(self) -> float:
        count = len(self.norms)
        return float(EPSILON * count**0.5 * abs(self._final[:count]) @ self.norms)


class Chebyshev(AdaptiveOrderTaylor):
    _keeps_origin = True

    def __init__(self, generator: DrivenLindbladian, problem: Problem, segment: Segment) -> None:
        super().__init__(generator, problem, None)
        self._segment = segment

    def _next_end(self, limit: float) -> float:
        """Modes beside the segment grow in the terms by up to exp(2 |c| t) before they cancel."""
        centre, width = self._segment
        longest = min(_LONGEST_PHASE / width, self._reach / (-2 * centre) if centre else math.inf)
        longest = min(longest, self.progress.next_step or math.inf)
        return step_end(self.progress.time, max(limit, self.problem.times[-1]), longest, True)

    def _step(self, limit: float) -> None:
        """Modes beyond the segment grow faster. If they cost digits, all steps get shorter."""
        origin, before = self.vector, dataclasses.replace(self.progress, pending_end=-math.inf)
        super()._step(limit)
        step, error = self.progress.time - before.time, self.progress.error - before.error
        phase = self._segment.half_width * step
        bearable = max(self.allowance(step), _ROUNDINGS_PER_TERM * EPSILON * phase * before.scale)
        if phase > 1 and not error <= bearable:
            before.next_step, before.applications = step / 2, self.progress.applications
            self.resume(origin, before, self._now)

    def _series(self, start: float, end: float) -> Series:
        return ChebyshevSeries(self.generator, self._segment, end - start)
