"""Step control for methods whose error depends on the state: a step against two half steps."""

from __future__ import annotations

import math
from abc import abstractmethod

from ...numerics.steps import SAFETY_ON_TRUST, same_step, step_factor
from .stepping import AnyMPS, Stepper

_MOST_RETRIES = 8  # An error that so many shorter trials do not lower is not the step's.
_LEAST_GROWTH = 1.2  # Smaller changes are not worth new gates.


class DoublingStepper(Stepper[AnyMPS]):
    """A check costs three steps, so the steps after it are taken on trust."""

    order = 2

    @abstractmethod
    def _move(self, mps: AnyMPS, t: float, dt: float) -> None:
        """Take one step."""

    @abstractmethod
    def _compare(self, start: AnyMPS, whole: AnyMPS, halved: AnyMPS) -> tuple[float, float]:
        """How far apart two results are, and how much of that truncation alone would explain."""

    @abstractmethod
    def _ceiling(self, piece: int, rate: float) -> float:
        """The longest step that is worth a trial."""

    def _most_unchecked(self, piece: int) -> int | None:
        return None

    def _trial(self, mps: AnyMPS, t: float, dt: float) -> tuple[float, float]:
        """The error of one step, and the noise in that figure."""
        whole, halved, dt = mps.copy(), mps.copy(), same_step(dt)
        self._move(whole, t, dt)
        self._move(halved, t, dt / 2)
        self._move(halved, t + dt / 2, dt / 2)
        distance, noise = self._compare(mps, whole, halved)
        return distance / (1 - 2.0**-self.order), noise

    def _is_due(self, mps: AnyMPS, t: float, dt: float, piece: int) -> bool:
        budget, starts_piece = mps.budget, self.generator.starts_piece(t, piece)
        return budget.check_is_due or starts_piece or dt > budget.untried_step

    def _longest_step(self, mps: AnyMPS, t: float, stop: float) -> float:
        budget, rate = mps.budget, self.allowed_rate(mps)
        piece = self.generator.piece((t + stop) / 2)
        ceiling = self._ceiling(piece, rate)
        if self._is_due(mps, t, min(stop - t, ceiling), piece):
            dt = ceiling
            if budget.trusted_step and budget.untried_step == math.inf:
                allowed = rate * budget.trusted_step
                scaling = step_factor(budget.trusted_error, allowed, self.order, SAFETY_ON_TRUST)
                dt = min(dt, budget.trusted_step * (scaling if scaling > _LEAST_GROWTH else 1))
            dt = min(dt, stop - t)
            for attempt in range(_MOST_RETRIES):
                error, noise = self._trial(mps, t, dt)
                if error <= rate * dt + noise or attempt == _MOST_RETRIES - 1:
                    break
                dt *= step_factor(error, rate * dt + noise, self.order, SAFETY_ON_TRUST)
            budget.trust(dt, max(error - noise, 0.0), self._most_unchecked(piece))
            # A step that was cut short to land on an output time says little about a longer one.
            budget.untried_step = 2 * dt if dt == stop - t else math.inf
        return min(ceiling, budget.trusted_step)

    def _apply(self, mps: AnyMPS, t: float, dt: float) -> float:
        budget, piece = mps.budget, self.generator.piece(t + dt / 2)
        if self.dt and self._is_due(mps, t, dt, piece):
            error, noise = self._trial(mps, t, dt)
            budget.trust(dt, max(error - noise, 0.0), self._most_unchecked(piece))
            budget.untried_step = 2 * dt
        self._move(mps, t, dt)
        return budget.expected_error(dt, self.order)
