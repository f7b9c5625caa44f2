"""The Taylor series at the pace that the state feels, for runs under a bond cap.

The norm of a generator grows with the chain, and few states come near it: least of all in a norm
that favours short strings. A faster mode that does grow either raises the bond, so that the cap
cuts it and the budget shows it, or comes to lead the high powers that the probe measures.
"""

from __future__ import annotations

import dataclasses
import math

from ...numerics.steps import order_for, remainder
from ..mps import MPS
from ..product import Summand, compressed_sum
from ..truncation.svd import TruncationRule
from .exponential import magnus_stages
from .generator import NORM_MARGIN
from .horner import horner, last
from .taylor import TaylorStepper

# The inner stages of a longer step need a larger bond than the state.
_LONGEST_REACH = 2.0
# The growth of the terms rises with their order, so it is read at about that of a step.
_PROBED_TERMS, _PROBE_BOND, _STEPS_BETWEEN_PROBES = 6, 8, 3
# Errors that are measured, not bounded, get this share of what is allowed.
_SHARE = 0.05


class MeasuredTaylorStepper(TaylorStepper):
    """``budget.trusted_step`` is the step of the longest reach, or 0 for the usual steps."""

    def _felt_norm(self, mps: MPS, piece: int) -> float:
        generator, term = self.generator, mps
        mpo = generator.coarsened(1.0).mpo(generator.largest_weights(piece))
        cut = TruncationRule(1e-10, min(self.cut.max_bond, _PROBE_BOND), keep_norm=True)
        felt = generator.local_norm(piece) / 2
        for _ in range(_PROBED_TERMS):
            term = dataclasses.replace(term, log_norm=0.0)
            term = compressed_sum([Summand(1.0, mpo, term)], cut, spare=0.0)
            felt = max(felt, NORM_MARGIN * math.exp(term.log_norm))
        return felt

    def _probe_norm(self, mps: MPS, t: float, stop: float) -> None:
        budget, piece = mps.budget, self.generator.piece((t + stop) / 2)
        if budget.check_is_due or self.generator.starts_piece(t, piece):
            felt = self._felt_norm(mps, piece)
            is_slower = 0 < felt < self._size(mps, piece) / 2
            budget.trust(_LONGEST_REACH / felt if is_slower else 0.0, 0.0, _STEPS_BETWEEN_PROBES)
        if not budget.trusted_step:
            super()._probe_norm(mps, t, stop)

    def _longest_step(self, mps: MPS, t: float, stop: float) -> float:
        if not mps.budget.trusted_step:
            return super()._longest_step(mps, t, stop)
        piece = self.generator.piece((t + stop) / 2)
        return min(
            mps.budget.trusted_step, self._longest_magnus_step(piece, self.allowed_rate(mps))
        )

    def _apply(self, mps: MPS, t: float, dt: float) -> float:
        if not mps.budget.trusted_step:
            return super()._apply(mps, t, dt)
        piece, rate = self.generator.piece(t + dt / 2), _SHARE * self.allowed_rate(mps)
        size, local = _LONGEST_REACH / mps.budget.trusted_step, self.generator.local_norm(piece)
        generator = self.generator.coarsened(rate / local)
        error = self._magnus_constant(piece) * dt**5
        if generator is not self.generator:
            error += generator.tolerance * local * dt
        floor = mps.budget.loss_rate * dt / 30
        for weights, duration in magnus_stages(generator, t, dt):
            reach = duration * size
            order = order_for(reach, rate * duration)
            error += remainder(reach, order)
            gain = max(reach, duration * local)
            mps.become(
                last(horner(generator.mpo(weights), mps, duration, order, self.cut, gain, floor))
            )
        return error
