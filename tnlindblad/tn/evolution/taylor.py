"""The Taylor series of exp(dt G) on an MPS, by Horner's rule or as a ready-made MPO."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from ...numerics.steps import order_for, reach_for, remainder
from ..mps import MPS
from ..product import MPO, Summand, compressed_sum
from ..truncation.svd import TruncationRule
from .exponential import magnus_stages
from .generator import NORM_MARGIN, Generator
from .horner import horner, last
from .propagator import Propagator
from .stepping import Stepper

# A longer step needs fewer terms per unit time, but they grow as exp(reach) before they cancel.
_LONGEST_REACH = 3.0
# A norm is needed only roughly, so its probe is kept far cheaper than the steps.
_PROBE_BOND, _PROBE_ITERATIONS, _STEPS_BETWEEN_PROBES = 12, 3, 8


class TaylorStepper(Stepper[MPS]):
    def __init__(
        self,
        generator: Generator,
        cut: TruncationRule,
        dt: float | None,
        error_rate: float,
        order: int | None,
        many_states: bool = False,
    ) -> None:
        """With ``many_states``, a constant generator's propagator is built once if it is small."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._probe_cut = TruncationRule(1e-10, min(cut.max_bond, _PROBE_BOND), keep_norm=True)
        self._propagator: Propagator | None = None
        if many_states and generator.schedule is None:
            self._propagator = Propagator(generator)

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "Taylor", **self.generator.mpo_settings}

    def _size(self, mps: MPS, piece: int) -> float:
        estimate = mps.budget.norm_excess * self.generator.norm(piece)
        return min(estimate, self.generator.largest_norm(piece))

    def _probe_norm(self, mps: MPS, t: float, stop: float) -> None:
        """Polarised and cat states lie at the edge of the spectrum, beyond a long chain's norm."""
        generator, budget, steps = self.generator, mps.budget, mps.budget.steps
        piece = generator.piece((t + stop) / 2)
        is_due = steps % _STEPS_BETWEEN_PROBES == 0 or generator.starts_piece(t, piece)
        if not is_due or self._size(mps, piece) >= generator.largest_norm(piece):
            return
        mpo, term, felt = generator.mpo(generator.largest_weights(piece)), mps, 0.0
        for _ in range(_PROBE_ITERATIONS):
            term = dataclasses.replace(term, log_norm=0.0)
            term = compressed_sum([Summand(1.0, mpo, term)], self._probe_cut, spare=0.0)
            felt = max(felt, math.exp(term.log_norm))
        # In whole steps, so that MPSs which feel much the same share their propagators.
        while self._size(mps, piece) < min(NORM_MARGIN * felt, generator.largest_norm(piece)):
            budget.norm_excess *= NORM_MARGIN

    def next_time(self, mps: MPS, t: float, stop: float) -> float:
        self._probe_norm(mps, t, stop)
        return super().next_time(mps, t, stop)

    def _longest_step(self, mps: MPS, t: float, stop: float) -> float:
        piece = self.generator.piece((t + stop) / 2)
        size, rate = self._size(mps, piece), self.allowed_rate(mps)
        if not size:
            return math.inf
        reach = _LONGEST_REACH
        if self._order is not None:
            reach = min(reach, reach_for(self._order, rate / (2 * size)))
        return min(reach / size, self._longest_magnus_step(piece, rate))

    def _series_error(self, mps: MPS, mpo: MPO, dt: float, order: int, reach: float) -> float:
        """The remainder for the worst state or, where that would be alarming, for this one."""
        worst, budget = remainder(reach, order), mps.budget
        if worst <= self.allowed_rate(mps) * dt or self._order is None:
            return worst
        # A step that may be unstable is checked every time.
        if budget.check_is_due or worst > 0.1 or dt > budget.trusted_step:
            term = mps
            for k in range(1, order + 2):
                term = compressed_sum([Summand(dt / k, mpo, term)], self._probe_cut, spare=0.0)
            ratio = (
                math.exp(min(term.log_norm - mps.log_norm, 200))
                if term.log_norm > -math.inf
                else 0.0
            )
            budget.trust(dt, 3 * ratio)
        return min(worst, budget.expected_error(dt, order))

    def _apply(self, mps: MPS, t: float, dt: float) -> float:
        piece = self.generator.piece(t + dt / 2)
        size = self._size(mps, piece)
        if not size:
            return 0.0
        if self._propagator is not None:
            # The order belongs to a whole rung of step lengths, so that few propagators are built.
            rung = self.dt or 2.0 ** math.ceil(math.log2(max(dt * size, 0.5))) / size
            order = self._order or order_for(rung * size, self._error_rate * rung / 2)
            is_whole = self._propagator.is_whole
            if is_whole or (mpo := self._propagator.mpo(rung, order, dt)) is not None:
                error = self._series_error(mps, self.generator.mpo([1.0]), dt, order, dt * size)
                if is_whole:
                    mps.multiply_whole(self._propagator.matrix(order, dt), self.cut)
                else:
                    mps.become(compressed_sum([Summand(1.0, mpo, mps)], self.cut))
                return error
        error = self._magnus_constant(piece) * dt**5
        floor = mps.budget.loss_rate * dt / 30
        for weights, duration in magnus_stages(self.generator, t, dt):
            reach = duration * size
            order = self._order or order_for(reach, self.allowed_rate(mps) * duration / 2)
            mpo = self.generator.mpo(weights)
            error += self._series_error(mps, mpo, duration, order, reach)
            # What is cut away is spread over the spectrum of many terms, not at its edge. But it
            # can feel all the terms on one site in full, and those can be all that there is.
            gain = max(reach / 2, min(reach, duration * self.generator.local_norm(piece)))
            mps.become(last(horner(mpo, mps, duration, order, self.cut, gain, floor)))
        return error
