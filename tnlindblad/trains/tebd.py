"""Time-evolving block decimation, with its splitting error measured on a few sites."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..system.steps import SAME_TIME
from .gates import Gates
from .generator import Generator
from .layers import apply_layers
from .linalg import Cut
from .splitting import BLANES_MOAN, SCHEMES, STRANG, Scheme
from .stepping import Stepper
from .train import Train

# Past this value of dt * |bond term| the error no longer follows its power law.
_LONGEST_REACH = 4.0
_WINDOW_ENTRIES = 1024


class TEBDStepper(Stepper[Train]):
    def __init__(
        self, generator: Generator, cut: Cut, dt: float | None, error_rate: float, order: int | None
    ) -> None:
        """With ``order=None`` each step takes the scheme that needs the fewest layers."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._schemes = [scheme for scheme in SCHEMES if order in (None, scheme.order)]
        if dt is not None:
            self._schemes = [STRANG if order == 2 else BLANES_MOAN]
        self._gates = Gates(generator)
        self._calibrations: dict[int, tuple[float, list[float]]] = {}

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TEBD", "order": self._order}

    def _windows(self, strengths: np.ndarray) -> list[range]:
        """A few bonds around the strongest term, and around the strongest neighbouring pair."""
        dims, count = self.generator.dims, len(strengths)
        meeting = (
            strengths * np.append(strengths[1:], 0.0) * (strengths + np.append(strengths[1:], 0.0))
        )
        windows = []
        for centre in {int(strengths.argmax()), int(meeting.argmax()), (count - 1) // 2}:
            for width in (4, 3, 2):
                first = max(0, min(centre - (width - 1) // 2, count - width))
                window = range(first, min(first + width, count))
                if math.prod(dims[window.start : window.stop + 1]) <= _WINDOW_ENTRIES:
                    break
            windows.append(window)
        return list(dict.fromkeys(windows))

    def _on_window(
        self, vector: np.ndarray, window: range, scheme: Scheme, t: float, dt: float
    ) -> np.ndarray:
        dims = self.generator.dims
        for bonds, durations in self._gates.layers(scheme, t, dt, window):
            for bond in bonds:
                shape = math.prod(dims[window.start : bond]), dims[bond] * dims[bond + 1], -1
                vector = self._gates.gate(bond, durations, plain=True)(vector.reshape(shape))
        return vector.ravel()

    def _calibration(self, piece: int) -> tuple[float, list[float]]:
        """The longest step on a piece of the schedule, and each scheme's C in C dt^(order + 1).

        The error of a local observable is local too, so a short window shows it for any length.
        """
        if piece in self._calibrations:
            return self._calibrations[piece]
        generator = self.generator
        strengths = self._gates.norms @ generator.largest_weights(piece)
        constants = np.zeros(len(self._schemes))
        longest = _LONGEST_REACH / strengths.max() if strengths.any() else math.inf
        probe, starts = longest / 3, [0.0]
        if generator.schedule is not None:
            low, high = generator.schedule.edges[piece : piece + 2]
            probe, starts = min(probe, high - low), [low]
            if not generator.is_flat(piece):
                longest = min(longest, (high - low) / 2)
                probe = min(probe, (high - low) / 6)
                starts = list(np.linspace(low, high - probe, 5))
        for window in self._windows(strengths) if strengths.any() else ():
            size = math.prod(generator.dims[window.start : window.stop + 1])
            vector: np.ndarray = np.random.default_rng(0).normal(size=size).astype(generator.dtype)
            for t in starts:
                exact = self._on_window(vector, window, SCHEMES[-1], t, probe / 2)
                exact = self._on_window(exact, window, SCHEMES[-1], t + probe / 2, probe / 2)
                for k, scheme in enumerate(self._schemes):
                    stepped = self._on_window(vector, window, scheme, t, probe)
                    error = np.linalg.norm(stepped - exact) / np.linalg.norm(exact)
                    if error > 1e-14:
                        constants[k] = max(constants[k], error / probe ** (scheme.order + 1))
        self._calibrations[piece] = longest, constants.tolist()
        return self._calibrations[piece]

    def _longest_steps(self, train: Train, piece: int) -> list[float]:
        longest, constants = self._calibration(piece)
        rate = self.allowed_rate(train)
        # Within the long steps of the highest order, the state needs a larger bond than after them.
        return [
            min(longest, (rate / constant) ** (1 / scheme.order)) if constant else longest
            for scheme, constant in zip(self._schemes, constants, strict=True)
            if scheme.order <= 4 or not train.ledger.capped
        ]

    def _longest_step(self, train: Train, t: float, stop: float) -> float:
        steps = self._longest_steps(train, self.generator.piece((t + stop) / 2))
        costs = [
            len(scheme.shares) * math.ceil((stop - t) / step - SAME_TIME)
            for scheme, step in zip(self._schemes, steps, strict=False)
        ]
        return steps[costs.index(min(costs))]

    def _apply(self, train: Train, t: float, dt: float) -> float:
        piece = self.generator.piece(t + dt / 2)
        steps = self._longest_steps(train, piece)
        choice = next(
            (k for k, step in enumerate(steps) if dt <= step * (1 + 1e-8)), len(steps) - 1
        )
        scheme = self._schemes[choice]
        layers = [
            {bond: self._gates.gate(bond, durations) for bond in bonds}
            for bonds, durations in self._gates.layers(scheme, t, dt)
        ]
        apply_layers(train, layers, self.cut, self.threads)
        return self._calibration(piece)[1][choice] * dt ** (scheme.order + 1)
