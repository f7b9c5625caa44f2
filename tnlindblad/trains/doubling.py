"""Step control for methods whose error depends on the state: a step against two half steps."""

from __future__ import annotations

import math
from abc import abstractmethod

from ..system.steps import SAFETY_ON_TRUST, same_step, step_factor
from .stepping import AnyTrain, Stepper

_MOST_RETRIES = 8  # An error that so many shorter trials do not lower is not the step's.
_LEAST_GROWTH = 1.2  # Smaller changes are not worth new gates.


class DoublingStepper(Stepper[AnyTrain]):
    """A check costs three steps, so the steps after it are taken on trust."""

    order = 2

    @abstractmethod
    def _move(self, train: AnyTrain, t: float, dt: float) -> None:
        """Take one step."""

    @abstractmethod
    def _compare(self, start: AnyTrain, whole: AnyTrain, halved: AnyTrain) -> tuple[float, float]:
        """How far apart two results are, and how much of that truncation alone would explain."""

    @abstractmethod
    def _ceiling(self, piece: int, rate: float) -> float:
        """The longest step that is worth a trial."""

    def _most_unchecked(self, piece: int) -> int | None:
        return None

    def _trial(self, train: AnyTrain, t: float, dt: float) -> tuple[float, float]:
        """The error of one step, and the noise in that figure."""
        whole, halved, dt = train.copy(), train.copy(), same_step(dt)
        self._move(whole, t, dt)
        self._move(halved, t, dt / 2)
        self._move(halved, t + dt / 2, dt / 2)
        distance, noise = self._compare(train, whole, halved)
        return distance / (1 - 2.0**-self.order), noise

    def _is_due(self, train: AnyTrain, t: float, dt: float, piece: int) -> bool:
        ledger, starts_piece = train.ledger, self.generator.starts_piece(t, piece)
        return ledger.check_is_due or starts_piece or dt > ledger.untried_step

    def _longest_step(self, train: AnyTrain, t: float, stop: float) -> float:
        ledger, rate = train.ledger, self.allowed_rate(train)
        piece = self.generator.piece((t + stop) / 2)
        ceiling = self._ceiling(piece, rate)
        if self._is_due(train, t, min(stop - t, ceiling), piece):
            dt = ceiling
            if ledger.trusted_step and ledger.untried_step == math.inf:
                allowed = rate * ledger.trusted_step
                scaling = step_factor(ledger.trusted_error, allowed, self.order, SAFETY_ON_TRUST)
                dt = min(dt, ledger.trusted_step * (scaling if scaling > _LEAST_GROWTH else 1))
            dt = min(dt, stop - t)
            for attempt in range(_MOST_RETRIES):
                error, noise = self._trial(train, t, dt)
                if error <= rate * dt + noise or attempt == _MOST_RETRIES - 1:
                    break
                dt *= step_factor(error, rate * dt + noise, self.order, SAFETY_ON_TRUST)
            ledger.trust(dt, max(error - noise, 0.0), self._most_unchecked(piece))
            # A step that was cut short to land on an output time says little about a longer one.
            ledger.untried_step = 2 * dt if dt == stop - t else math.inf
        return min(ceiling, ledger.trusted_step)

    def _apply(self, train: AnyTrain, t: float, dt: float) -> float:
        ledger, piece = train.ledger, self.generator.piece(t + dt / 2)
        if self.dt and self._is_due(train, t, dt, piece):
            error, noise = self._trial(train, t, dt)
            ledger.trust(dt, max(error - noise, 0.0), self._most_unchecked(piece))
            ledger.untried_step = 2 * dt
        self._move(train, t, dt)
        return ledger.expected_error(dt, self.order)
