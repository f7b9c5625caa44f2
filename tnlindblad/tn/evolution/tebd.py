"""Time-evolving block decimation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.steps import SAME_TIME, allowed_step
from ..mps import MPS
from ..truncation.svd import TruncationRule
from .gates import Gates
from .generator import Generator
from .layers import apply_layers
from .splitting import BLANES_MOAN, SCHEMES, STRANG
from .stepping import Stepper
from .trotter_error import TrotterError


class TEBDStepper(Stepper[MPS]):
    def __init__(
        self,
        generator: Generator,
        cut: TruncationRule,
        dt: float | None,
        error_rate: float,
        order: int | None,
    ) -> None:
        """With ``order=None`` each step takes the scheme that needs the fewest layers."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._schemes = [scheme for scheme in SCHEMES if order in (None, scheme.order)]
        if dt is not None:
            self._schemes = [STRANG if order == 2 else BLANES_MOAN]
        self._trotter_error = TrotterError(generator, self._schemes)
        self._gates = self._trotter_error.gates

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TEBD", "order": self._order}

    def regauge(self, gauge: Sequence[np.ndarray]) -> None:
        super().regauge(gauge)
        self._gates = Gates(self.generator)

    def _longest_steps(self, mps: MPS, piece: int) -> list[float]:
        longest, constants = self._trotter_error.calibration(piece)
        rate = self.allowed_rate(mps)
        # Within the long steps of the highest order, the state needs a larger bond than after them.
        return [
            min(longest, allowed_step(constant, scheme.order, rate))
            for scheme, constant in zip(self._schemes, constants, strict=True)
            if scheme.order <= 4 or not mps.budget.capped
        ]

    def _longest_step(self, mps: MPS, t: float, stop: float) -> float:
        steps = self._longest_steps(mps, self.generator.piece((t + stop) / 2))
        costs = [
            len(scheme.shares) * math.ceil((stop - t) / step - SAME_TIME)
            for scheme, step in zip(self._schemes, steps, strict=False)
        ]
        return steps[costs.index(min(costs))]

    def _apply(self, mps: MPS, t: float, dt: float) -> float:
        piece = self.generator.piece(t + dt / 2)
        steps = self._longest_steps(mps, piece)
        choice = next(
            (k for k, step in enumerate(steps) if dt <= step * (1 + 1e-8)), len(steps) - 1
        )
        scheme = self._schemes[choice]
        layers = [
            {bond: self._gates.gate(bond, durations) for bond in bonds}
            for bonds, durations in self._gates.layers(scheme, t, dt)
        ]
        apply_layers(mps, layers, self.cut)
        return self._trotter_error.calibration(piece).constants[choice] * dt ** (scheme.order + 1)
