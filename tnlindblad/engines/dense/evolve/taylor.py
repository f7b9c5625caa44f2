"""The Taylor series of the solution, for constant and for driven models."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tnlindblad.numerics.steps import EPSILON, needed_degree, shortening, smooth_until, step_end
from tnlindblad.states.blocks import aligned_zeros

from ...base import Problem
from .stepper import LARGE_VECTOR, DenseStepper, DrivenLindbladian, FixedOrderStepper, Progress

# Terms grow by up to exp(reach) before they cancel, which here leaves half of the digits.
_LONGEST_REACH = 16.0
# Each power of the drives keeps one more earlier term, so large systems use fewer.
_DEGREE_IF_SMALL, _DEGREE_IF_LARGE = 20, 8
_LARGE_HISTORY = 2**23
_ENTRIES_KEPT = 2**25  # Of the terms of a step, for states within it: 256 MB.


def highest_degree(size: int) -> int:
    return _DEGREE_IF_SMALL if size < _LARGE_HISTORY else _DEGREE_IF_LARGE


def work_vectors(degree: int, parts: int) -> int:
    return degree + 2 + (parts - 1 if degree else 0)


class Series:
    """The terms of one step. ``weights`` has axes (power, part), and includes the step's length."""

    def __init__(self, generator: DrivenLindbladian, weights: np.ndarray, degree: int) -> None:
        self._generator, self._weights = generator, weights[: degree + 1]
        sizes = np.abs(weights) @ generator.bounds
        self._tails = np.cumsum(sizes[: degree + 1][::-1])[::-1].tolist()
        self._left_out = float(np.sum(sizes[degree + 1 :] / np.arange(degree + 2, len(sizes) + 1)))
        self.vectors = work_vectors(len(self._weights) - 1, len(generator.parts))
        self.norms: list[float] = []

    def terms(
        self, x: np.ndarray, work: np.ndarray, total: np.ndarray | None, summed: float = math.inf
    ) -> Iterator[np.ndarray]:
        """Yield x, then each term. Those up to order ``summed`` go into ``total``, even into x."""
        depth = len(self._weights) + 1
        ring, mixed = work[:depth], work[depth:]
        ring[0] = x
        self.norms = [float(np.linalg.norm(x))]
        yield ring[0]
        while True:
            order = len(self.norms)
            last, out = ring[(order - 1) % depth], ring[order % depth]
            target = total if order <= summed else None
            if depth == 2:
                norm = self._generator.apply_into(self._weights[0] / order, last, out, target)
            else:
                filled, powers = min(order, depth), np.arange(min(order, depth - 1))
                table = np.zeros((len(mixed), filled))
                table[:, (order - 1 - powers) % depth] = self._weights[powers, 1:].T
                np.matmul(table, ring[:filled], out=mixed)
                actions = [(0, last, self._weights[0, 0] / order)]
                actions += [(k + 1, mixed[k], row.any() / order) for k, row in enumerate(table)]
                norm = self._generator.apply_each(actions, out, target)
            self.norms.append(norm)
            yield out

    def shares(self, fraction: float) -> np.ndarray:
        """Those of the terms so far in the state at this fraction of the step."""
        return np.asarray(fraction ** np.arange(len(self.norms)))

    def defect(self, first_power: int = 0) -> float:
        """A bound on the integral of what the sum so far leaves of the master equation.

        Since a Lindbladian contracts, that also bounds the error.
        """
        recent = self.norms[::-1]
        pairs = zip(recent[first_power:], self._tails[first_power:], strict=False)
        return sum(norm * tail for norm, tail in pairs) / len(recent)

    def neglected(self) -> float:
        """The error from the powers of the drives that were left out."""
        return self._left_out * self.norms[0]

    def rounding(self) -> float:
        return EPSILON * sum(self.norms)


class FixedOrderTaylor(FixedOrderStepper):
    def attempt(self, step: float, out: np.ndarray) -> tuple[float, float, int]:
        weights = step * self.generator.weights.along(self.progress.time, step)
        series = Series(self.generator, weights, self.order)
        out[:] = self.vector
        terms = series.terms(self.vector, self.work(series.vectors), out, self.order)
        # The first term that is left out is the leading error.
        for _ in zip(range(self.order + 2), terms, strict=False):
            pass
        truncation = series.norms[-1] + series.defect(first_power=1) + series.neglected()
        return truncation, series.rounding(), self.order + 1


@dataclass
class _Passage:
    """A step that went past output times, and what is needed to look back into it."""

    origin: np.ndarray
    progress: Progress
    readings: np.ndarray
    """Axes (order, probe)."""
    series: Series
    terms: np.ndarray | None = None


class AdaptiveOrderTaylor(DenseStepper):
    """Adds terms until the bound on the error meets the tolerance, so it never rejects a step.

    Without a given ``dt``, a step is as long as rounding allows, whatever the output times: the
    terms are a polynomial in time, and so are the values that the probes read from them.
    """

    _keeps_origin = False
    """Whether a step leaves the vector from which it started as it was."""

    def __init__(self, generator: DrivenLindbladian, problem: Problem, dt: float | None) -> None:
        super().__init__(generator, problem)
        self._dt, self._now = dt, self.progress.time
        self._passage: _Passage | None = None
        self._passes_outputs = dt is None and generator.layout.size < LARGE_VECTOR
        # The rounding errors of all steps add up.
        length = max(1.0, generator.weights.integral(generator.bounds, problem.span))
        self._reach = min(_LONGEST_REACH, max(2.0, 1 + math.log(problem.tol / (EPSILON * length))))

    def resume(self, vector: np.ndarray, progress: Progress, now: float) -> None:
        super().resume(vector, progress, now)
        self._passage, self._now = None, now

    def _negligible(self, step: float) -> float:
        return 0.2 * self.allowance(step) / (self.largest_spread * self.progress.scale)

    def _next_end(self, limit: float) -> float:
        time, generator, problem = self.progress.time, self.generator, self.problem
        if self._dt is not None:
            return step_end(time, limit, self._dt)
        if self._passes_outputs:
            limit = smooth_until(problem.dynamics.schedule, time, max(limit, problem.times[-1]))
        rest = limit - time
        sizes = rest * np.abs(generator.weights.along(time, rest)) @ generator.bounds
        degree = highest_degree(generator.layout.size)
        share = shortening(sizes, self._reach, degree, self._negligible(rest))
        return step_end(time, limit, rest * share, evenly=True)

    def _series(self, start: float, end: float) -> Series:
        weights = (end - start) * self.generator.weights.along(start, end - start)
        sizes = np.abs(weights) @ self.generator.bounds
        return Series(self.generator, weights, needed_degree(sizes, self._negligible(end - start)))

    def advance(self, stop: float) -> None:
        self._now = stop
        super().advance(stop)
        if self.progress.time == stop:
            self._passage = None

    def _step(self, limit: float) -> None:
        start, end = self.progress.time, self.progress.pending_end
        end = end if end > start else self._next_end(limit)
        passes = end > self._now
        series, readings = self._series(start, end), []
        self._passage = None
        origin, before = self.vector, dataclasses.replace(self.progress, pending_end=end)
        if passes or self._keeps_origin:
            self.vector = aligned_zeros(len(origin))
            self.vector[:] = origin
        target = 0.5 * self.allowance(end - start) / self.largest_spread
        for term in series.terms(origin, self.work(series.vectors), self.vector):
            if passes:
                readings.append(self.probes.read(term))
            if not max(target, 0.01 * EPSILON * series.norms[0]) < series.defect() < math.inf:
                break
        error = self.largest_spread * (series.defect() + series.neglected()) + series.rounding()
        self.record(end, error, len(series.norms) - 1)
        if passes:
            self._passage = _Passage(origin, before, np.array(readings), series)

    def _within(self) -> tuple[_Passage, np.ndarray] | None:
        """The step that holds the present output time, and the shares of its terms."""
        passage = self._passage
        if passage is None or self._now >= self.progress.time:
            return None
        start = passage.progress.time
        fraction = (self._now - start) / (self.progress.time - start)
        return passage, passage.series.shares(fraction)

    def values(self) -> np.ndarray:
        if (within := self._within()) is None:
            return super().values()
        return np.asarray(within[1] @ within[0].readings)

    def current(self) -> np.ndarray:
        if (within := self._within()) is None:
            return super().current()
        # Most runs want no state but the last, so the terms are only formed again on demand.
        passage, powers = within
        if passage.terms is None:
            series = self._series(passage.progress.time, self.progress.time)
            terms = series.terms(passage.origin, self.work(series.vectors), None)
            if len(powers) * len(self.vector) > _ENTRIES_KEPT:
                return np.asarray(sum(p * term for p, term in zip(powers, terms, strict=False)))
            passage.terms = np.empty((len(powers), len(self.vector)))
            for row, term in zip(passage.terms, terms, strict=False):
                row[:] = term
        return np.asarray(powers @ passage.terms)

    def saved(self) -> tuple[np.ndarray, Progress]:
        if (within := self._within()) is None:
            return super().saved()
        return within[0].origin, dataclasses.replace(within[0].progress)
