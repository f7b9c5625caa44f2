"""The Taylor series of exp(dt G) on a train, by Horner's rule or as a ready-made MPO."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from ..system.steps import order_for, reach_for, remainder
from .exponential import magnus_stages
from .generator import NORM_MARGIN, Generator
from .horner import horner, last
from .linalg import Cut
from .product import MPO, Summand, compressed_sum
from .propagator import Propagator
from .stepping import Stepper
from .train import Train

# A longer step needs fewer terms per unit time, but they grow as exp(reach) before they cancel.
_LONGEST_REACH = 3.0
# A norm is needed only roughly, so its probe is kept far cheaper than the steps.
_PROBE_BOND, _PROBE_ITERATIONS, _STEPS_BETWEEN_PROBES = 12, 3, 8


class TaylorStepper(Stepper[Train]):
    def __init__(
        self,
        generator: Generator,
        cut: Cut,
        dt: float | None,
        error_rate: float,
        order: int | None,
        many_trains: bool = False,
    ) -> None:
        """With ``many_trains``, a constant generator's propagator is built once if it is small."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._probe_cut = Cut(1e-10, min(cut.max_bond, _PROBE_BOND), keep_norm=True)
        self._propagator: Propagator | None = None
        if many_trains and generator.schedule is None:
            self._propagator = Propagator(generator)

    @property
    def settings(self) -> dict[str, Any]:
        bonds = self.generator.mpo(self.generator.largest_weights(0)).bonds
        return {
            "method": "Taylor",
            "mpo_bond": max(bonds, default=1),
            "mpo_tolerance": self.generator.tolerance,
        }

    def _size(self, train: Train, piece: int) -> float:
        estimate = train.ledger.norm_excess * self.generator.norm(piece)
        return min(estimate, self.generator.largest_norm(piece))

    def _probe_norm(self, train: Train, t: float, stop: float) -> None:
        """Polarised and cat states lie at the edge of the spectrum, beyond a long chain's norm."""
        generator, ledger, steps = self.generator, train.ledger, train.ledger.steps
        piece = generator.piece((t + stop) / 2)
        is_due = steps % _STEPS_BETWEEN_PROBES == 0 or generator.starts_piece(t, piece)
        if not is_due or self._size(train, piece) >= generator.largest_norm(piece):
            return
        mpo, term, felt = generator.mpo(generator.largest_weights(piece)), train, 0.0
        for _ in range(_PROBE_ITERATIONS):
            term = dataclasses.replace(term, log_norm=0.0)
            term = compressed_sum([Summand(1.0, mpo, term)], self._probe_cut, spare=0.0)
            felt = max(felt, math.exp(term.log_norm))
        # In whole steps, so that trains which feel much the same share their propagators.
        while self._size(train, piece) < min(NORM_MARGIN * felt, generator.largest_norm(piece)):
            ledger.norm_excess *= NORM_MARGIN

    def next_time(self, train: Train, t: float, stop: float) -> float:
        self._probe_norm(train, t, stop)
        return super().next_time(train, t, stop)

    def _longest_step(self, train: Train, t: float, stop: float) -> float:
        piece = self.generator.piece((t + stop) / 2)
        size, rate = self._size(train, piece), self.allowed_rate(train)
        if not size:
            return math.inf
        reach = _LONGEST_REACH
        if self._order is not None:
            reach = min(reach, reach_for(self._order, rate / (2 * size)))
        return min(reach / size, self._longest_magnus_step(piece, rate))

    def _series_error(self, train: Train, mpo: MPO, dt: float, order: int, reach: float) -> float:
        """The remainder for the worst state or, where that would be alarming, for this one."""
        worst, ledger = remainder(reach, order), train.ledger
        if worst <= self.allowed_rate(train) * dt or self._order is None:
            return worst
        # A step that may be unstable is checked every time.
        if ledger.check_is_due or worst > 0.1 or dt > ledger.trusted_step:
            term = train
            for k in range(1, order + 2):
                term = compressed_sum([Summand(dt / k, mpo, term)], self._probe_cut, spare=0.0)
            ratio = (
                math.exp(min(term.log_norm - train.log_norm, 200))
                if term.log_norm > -math.inf
                else 0.0
            )
            ledger.trust(dt, 3 * ratio)
        return min(worst, ledger.expected_error(dt, order))

    def _apply(self, train: Train, t: float, dt: float) -> float:
        piece = self.generator.piece(t + dt / 2)
        size = self._size(train, piece)
        if not size:
            return 0.0
        if self._propagator is not None:
            # The order belongs to a whole rung of step lengths, so that few propagators are built.
            rung = self.dt or 2.0 ** math.ceil(math.log2(max(dt * size, 0.5))) / size
            order = self._order or order_for(rung * size, self._error_rate * rung / 2)
            if (mpo := self._propagator.mpo(rung, order, dt)) is not None:
                error = self._series_error(train, self.generator.mpo([1.0]), dt, order, dt * size)
                train.become(compressed_sum([Summand(1.0, mpo, train)], self.cut))
                return error
        error = self._magnus_constant(piece) * dt**5
        floor = train.ledger.loss_rate * dt / 30
        for weights, duration in magnus_stages(self.generator, t, dt):
            reach = duration * size
            order = self._order or order_for(reach, self.allowed_rate(train) * duration / 2)
            mpo = self.generator.mpo(weights)
            error += self._series_error(train, mpo, duration, order, reach)
            # What is cut away is spread over the spectrum of many terms, not at its edge. But it
            # can feel all the terms on one site in full, and those can be all that there is.
            gain = max(reach / 2, min(reach, duration * self.generator.local_norm(piece)))
            train.become(last(horner(mpo, train, duration, order, self.cut, gain, floor)))
        return error
