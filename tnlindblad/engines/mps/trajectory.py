"""One quantum trajectory: h_eff lowers the norm to a random threshold, and there it jumps."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...errors import ConvergenceError
from ...numerics.steps import march
from ...tn.evolution.stepping import Stepper
from ...tn.mps import MPS
from ..base import draw
from .jumps import JumpOperators

_MOST_REFINEMENTS = 40  # Of a jump's time; a few suffice unless truncation makes the norm ragged.
_INSET = 1e-9
_MOST_JUMPS_PER_STEP = 10_000  # More come only from a step so long that it is unstable.


def _hermite_root(low: float, high: float, slope_low: float, slope_high: float) -> float:
    """Where in (0, 1) the cubic with these end values and slopes falls through zero."""
    square = 3 * (high - low) - 2 * slope_low - slope_high
    cube = 2 * (low - high) + slope_low + slope_high
    left, right = 0.0, 1.0
    for _ in range(40):
        x = (left + right) / 2
        left, right = (
            (x, right) if low + x * (slope_low + x * (square + x * cube)) > 0 else (left, x)
        )
    return (left + right) / 2


class Trajectory:
    """The MPS's squared norm is the probability of no jump since the last one."""

    def __init__(
        self,
        mps: MPS,
        stepper: Stepper[MPS],
        channels: JumpOperators | None,
        rng: np.random.Generator,
        tol: float,
    ) -> None:
        self.mps = mps
        self.jumps: list[tuple[float, int]] = []
        self.choices: list[int] = []
        self.has_left_first_stretch = False
        self._stepper = stepper
        self._channels = channels
        self._rng = rng
        self._tolerance = max(tol, 1e-12)
        self._last_rate = self._bending = 0.0
        """The total rate of jumps when it was last seen, and how fast that changed relatively."""
        self._draw_threshold()
        # A cap on the start can drop a whole branch, as of a cat state, which every site feels.
        mps.budget.amplitude = math.sqrt(capped := mps.budget.capped)
        mps.count_loss(stepper.cut, capped, capped)

    def _draw_threshold(self) -> None:
        self._threshold = -self._rng.standard_exponential() if self._channels else -math.inf

    def choose(self, probabilities: np.ndarray) -> int:
        """One of an event's Kraus operators."""
        self.has_left_first_stretch = True
        self.choices.append(draw(probabilities.cumsum(), self._rng))
        return self.choices[-1]

    def margin(self, mps: MPS) -> float:
        """How far the logarithm of the squared norm is above the threshold."""
        return 2 * mps.log_norm - self._threshold

    def advance(self, start: float, stop: float) -> None:
        def step(t: float, limit: float) -> float:
            before = copy.copy(self.mps.budget)
            end = self._step(t, limit)
            # A step counts as one loss, with its jumps and however they have divided it.
            self.mps.budget.amplitude = before.amplitude
            self.mps.count_loss(self._stepper.cut, before.discarded, before.capped)
            return end

        march(self._stepper.generator.schedule, start, stop, step)

    def _aim(self, t: float, stop: float, rate: float) -> float:
        """Where the threshold is due at this rate; rather too early, as no step can be undone."""
        wait = self.margin(self.mps) / rate if rate else math.inf
        if not wait < stop - t:
            return stop
        return max(t + wait * (1 - min(self._bending * wait, 0.5)), math.nextafter(t, stop))

    def _step(self, t: float, limit: float) -> float:
        """Where jumps are frequent, steps go straight from one to the next."""
        stop, channels = self._stepper.next_time(self.mps, t, limit), self._channels
        rates = None
        for _ in range(_MOST_JUMPS_PER_STEP):
            before, end = self.mps.copy(), stop
            # At the very edge of a step, a pulsed rate could be read from the wrong side.
            inset = _INSET * (stop - t)
            # The first stretch is shared among trajectories, so it must not depend on a threshold.
            is_near = self.margin(before) < self._last_rate * (stop - t)
            if channels is not None and self.has_left_first_stretch and is_near:
                rates = channels.rates(before, t + inset) if rates is None else rates
                end = self._aim(t, stop, rates.sum())
            self._stepper.step(self.mps, t, end - t)
            margin = self.margin(self.mps)
            if channels is None or (end == stop and not margin <= 0):
                self._last_rate = 2 * (before.log_norm - self.mps.log_norm) / (stop - t)
                return stop
            first = (channels.rates(before, t + inset) if rates is None else rates).sum()
            rates = channels.rates(self.mps, end - inset * (end == stop))
            self._last_rate = last = rates.sum()
            self._bending = abs(last - first) / ((last + first) * (end - t) or 1.0) * 2
            if not self._is_at_threshold(before):
                if margin > 0:
                    t = end
                    continue
                ends = [(t, self.margin(before), first), (end, margin, last)]
                end, rates = self._refine(channels, before, ends)
            self._jump(channels, end, rates, stop - t)
            t, rates = end, None
            if t >= stop:
                return stop
        raise ConvergenceError(
            f"the norm collapses in every step near t = {t:g}; use a smaller dt."
        )

    def _is_at_threshold(self, before: MPS) -> bool:
        # Truncation makes the norm ragged on the scale of what it discards.
        ragged = self.mps.budget.discarded - before.budget.discarded
        return bool(abs(self.margin(self.mps)) <= self._tolerance + ragged)

    def _refine(
        self, channels: JumpOperators, before: MPS, ends: list[tuple[float, float, float]]
    ) -> tuple[float, np.ndarray]:
        """Step from ``before`` to the threshold, between two ends of time, margin and rate."""
        start, stop = ends[0][0], ends[1][0]
        for attempt in range(_MOST_REFINEMENTS):
            (low, above, rate_low), (high, below, rate_high) = ends
            width, fraction = high - low, 0.5
            if math.isfinite(below) and attempt % 4 != 3:
                fraction = _hermite_root(above, below, -rate_low * width, -rate_high * width)
            t = max(low + fraction * width, math.nextafter(start, stop))
            self.mps = before.copy()
            self._stepper.step(self.mps, start, t - start)
            margin, rates = self.margin(self.mps), channels.rates(self.mps, t)
            if self._is_at_threshold(before) or width <= self._tolerance * (stop - start):
                break
            ends[margin <= 0] = (t, margin, rates.sum())
        return t, rates

    def _jump(self, channels: JumpOperators, t: float, rates: np.ndarray, step: float) -> None:
        # In a dark state only the error of the step has lowered the norm.
        if rates.sum() * step > 1e-13:
            channel = draw(rates.cumsum(), self._rng)
            channels.apply(self.mps, t, channel)
            self.jumps.append((t, channel))
        self.mps.log_norm = 0.0
        self.has_left_first_stretch = True
        self._draw_threshold()


class Replay(Trajectory):
    """A trajectory that makes the jumps of another, at the same times, and its choices."""

    def __init__(
        self,
        mps: MPS,
        stepper: Stepper[MPS],
        channels: JumpOperators | None,
        rng: np.random.Generator,
        record: np.ndarray,
        choices: Sequence[int],
    ) -> None:
        # With no channels of its own, it never meets a threshold.
        super().__init__(mps, stepper, None, rng, 0.0)
        self.has_left_first_stretch = True
        self._imposed = channels
        self._pending = deque(record[["time", "channel"]].tolist())
        self._choices, self.is_possible = iter(choices), True

    def choose(self, probabilities: np.ndarray) -> int:
        choice = next(self._choices)
        self.is_possible &= bool(probabilities[choice] > 0)
        return choice if self.is_possible else int(probabilities.argmax())

    def advance(self, start: float, stop: float) -> None:
        while self._imposed is not None and self._pending and self._pending[0][0] <= stop:
            t, channel = self._pending.popleft()
            if t > start:
                super().advance(start, t)
            start, budget = t, self.mps.budget
            before = budget.discarded, budget.capped
            if self._imposed.rates(self.mps, t)[channel] > 0:
                self._imposed.apply(self.mps, t, channel)
                self.mps.count_loss(self._stepper.cut, *before)
                self.jumps.append((t, channel))
        if stop > start:
            super().advance(start, stop)
