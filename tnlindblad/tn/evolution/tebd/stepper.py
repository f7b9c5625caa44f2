"""Time-evolving block decimation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tnlindblad.numerics.steps import SAME_TIME, allowed_step, same_step

from ...mps import MPS
from ...truncation.svd import UNLIMITED, TruncationRule
from ..generator import Generator
from ..stepping import Stepper
from .gate_splitting import GateSplitting
from .splitting import BLANES_MOAN, SCHEMES, STRANG, Splitting
from .trotter_error import Envelope, TrotterConstants, TrotterError

# A step is taken again if the levels that it has filled raise its error by more than this factor.
_SURPRISE = 10.0


class TEBDStepper(Stepper[MPS]):
    # Within the long steps of the highest order, the state needs a larger bond than after them.
    _highest_capped_order = 4

    def __init__(
        self,
        generator: Generator,
        cut: TruncationRule,
        dt: float | None,
        error_rate: float,
        order: int | None,
        splitting: Splitting,
    ) -> None:
        """With ``order=None`` each step takes the scheme that needs the fewest layers."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._schemes = [scheme for scheme in SCHEMES if order in (None, scheme.order)]
        if dt is not None:
            self._schemes = [STRANG if order == 2 else BLANES_MOAN]
        self._splitting = splitting
        self._new_error = functools.partial(TrotterError, generator, splitting, self._schemes)
        self._trotter_errors: dict[Envelope | None, TrotterError] = {}
        self._followed: Callable[[MPS], Envelope] | None = None

    def follow(self, envelope_of: Callable[[MPS], Envelope]) -> None:
        """Judge each step by the entries that its state has, where windows can show those."""
        if isinstance(self._splitting, GateSplitting):
            self._followed = envelope_of

    def _envelope_of(self, mps: MPS) -> Envelope | None:
        return None if self._followed is None else self._followed(mps)

    def _calibration(self, piece: int, envelope: Envelope | None) -> TrotterConstants:
        if envelope not in self._trotter_errors:
            self._trotter_errors[envelope] = self._new_error(envelope)
        return self._trotter_errors[envelope].calibration(piece)

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TEBD", "order": self._order} | self._splitting.settings

    def regauge(self, gauge: Sequence[np.ndarray]) -> None:
        super().regauge(gauge)
        self._splitting = self._splitting.regauged(self.generator)

    def next_time(self, mps: MPS, t: float, stop: float) -> float:
        """Before a costly first step, a crude one shows how precise the cap lets it be."""
        is_capped = self.cut.max_bond < UNLIMITED
        if self._splitting.is_costly and is_capped and not (mps.budget.steps or self.dt):
            piece = self.generator.piece((t + stop) / 2)
            longest = self._calibration(piece, self._envelope_of(mps)).longest
            dt, trial = min(stop - t, longest), mps.copy()
            self._splitting.apply(trial, STRANG, t, dt, self.cut, math.inf)
            lost = trial.budget.capped - mps.budget.capped
            mps.budget.loss_rate = lost / dt / (len(mps.tensors) - 1)
        return super().next_time(mps, t, stop)

    def _longest_steps(self, mps: MPS, piece: int, envelope: Envelope | None) -> list[float]:
        longest, constants = self._calibration(piece, envelope)
        rate = self.allowed_rate(mps)
        return [
            min(longest, allowed_step(constant, scheme.order, rate))
            for scheme, constant in zip(self._schemes, constants, strict=True)
            if scheme.order <= self._highest_capped_order or not mps.budget.capped
        ]

    def _longest_step(self, mps: MPS, t: float, stop: float) -> float:
        steps = self._longest_steps(
            mps, self.generator.piece((t + stop) / 2), self._envelope_of(mps)
        )
        costs = [
            len(scheme.shares) * math.ceil((stop - t) / step - SAME_TIME)
            for scheme, step in zip(self._schemes, steps, strict=False)
        ]
        return steps[costs.index(min(costs))]

    def _apply(self, mps: MPS, t: float, dt: float, repeats: int = 1) -> float:
        if (envelope := self._envelope_of(mps)) is None:
            return self._take(mps, t, dt, repeats, None)[0]
        before, piece = mps.copy(), self.generator.piece(t + dt / 2)
        error, choice = self._take(mps, t, dt, repeats, envelope)
        wider = envelope | (self._envelope_of(mps) or envelope)
        order, rate = self._schemes[choice].order, self.allowed_rate(before)
        first, last = (self._calibration(piece, e).constants[choice] for e in (envelope, wider))
        if self.dt is not None or last * dt**order <= _SURPRISE * rate:
            return error + repeats * max(last - first, 0.0) / 2 * dt ** (order + 1)
        mps.rewind(before)
        count = repeats * math.ceil(dt / max(self._longest_steps(mps, piece, wider)))
        step = same_step(repeats * dt / count)
        return sum(self._take(mps, t + k * step, step, 1, wider)[0] for k in range(count))

    def _take(
        self, mps: MPS, t: float, dt: float, repeats: int, envelope: Envelope | None
    ) -> tuple[float, int]:
        """Returns the error, and which scheme it took."""
        piece = self.generator.piece(t + dt / 2)
        steps = self._longest_steps(mps, piece, envelope)
        choice = next(
            (k for k, step in enumerate(steps) if dt <= step * (1 + 1e-8)), len(steps) - 1
        )
        scheme, span = self._schemes[choice], repeats * dt
        whole = scheme.repeated(repeats) if repeats > 1 else scheme
        error = self._splitting.apply(mps, whole, t, span, self.cut, self.allowed_rate(mps) * span)
        constant = self._calibration(piece, envelope).constants[choice]
        return error + repeats * constant * dt ** (scheme.order + 1), choice

    def advance_evenly(self, mps: MPS, span: float) -> None:
        if self._splitting.is_costly:
            super().advance_evenly(mps, span)
            return
        dt = same_step(self.next_time(mps, 0.0, span))
        mps.budget.step_error += self._apply(mps, 0.0, dt, round(span / dt))


class CouplingStepper(TEBDStepper):
    """For a ``CouplingSplitting``, whose layers cost the more the more precise they are."""

    _highest_capped_order = 6
    # A value feels about a fifth of the account of steps. Gates are cheap enough to ignore that.
    _give_way = TEBDStepper._give_way / 0.2

    def allowed_rate(self, mps: MPS) -> float:
        """In powers of two, since every new step needs new MPOs."""
        stairs = math.floor(math.log2(super().allowed_rate(mps) / self._error_rate))
        return float(self._error_rate * 2.0**stairs)
