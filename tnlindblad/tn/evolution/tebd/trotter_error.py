"""The error of each splitting scheme, measured on windows of a few sites.

The error of a local observable is local too, so short windows show it for a chain of any length.
It comes from commutators, not from the size of the terms, so no part of the chain may be left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..generator import Generator
from .splitting import BLANES_MOAN, OMELYAN, SCHEMES, STRANG, Scheme, Splitting

# Past this value of dt * |bond term| the error no longer follows its power law.
_LONGEST_REACH = 4.0
# A uniform chain has this many kinds of window: its two ends, and the bulk.
_WINDOWS_UNSCREENED = 3
_ROUNDING = 1e-14


class TrotterConstants(NamedTuple):
    longest: float
    """The longest step for which the constants hold."""
    constants: list[float]
    """For each scheme, C in the error C dt^(order + 1) of one step."""


class Envelope(Protocol):
    """A hashable bound on the entries of a state, site by site."""

    def __or__(self, other: Self) -> Self:
        """One that holds both."""

    def matrix(self, size: int) -> np.ndarray:
        """What scales a random vector to the bound, on a site with this many entries."""


class TrotterError:
    def __init__(
        self,
        generator: Generator,
        splitting: Splitting,
        schemes: Sequence[Scheme],
        envelope: Envelope | None = None,
    ) -> None:
        """Without an ``envelope``, the error is that for a state which fills all levels."""
        self._envelope = envelope
        self._generator, self._splitting, self._schemes = generator, splitting, schemes
        self._calibrations: dict[int, TrotterConstants] = {}

    def _start(self, window: Any) -> np.ndarray | None:
        if self._envelope is None:
            return None
        vector = np.random.default_rng(0).normal(size=math.prod(window.dims))
        for size in window.dims:
            vector = (self._envelope.matrix(size) @ vector.reshape(size, -1)).T.ravel()
        return vector

    def _stepped(self, window: Any, scheme: Scheme, t: float, dt: float, steps: int) -> np.ndarray:
        """A random vector on the window, after covering ``dt`` in so many steps."""
        vector, dt = self._start(window), dt / steps
        for step in range(steps):
            vector = self._splitting.step_window(window, vector, scheme, t + step * dt, dt)
        return np.asarray(vector)

    def _errors(
        self,
        window: Any,
        schemes: Sequence[Scheme],
        exact: np.ndarray,
        t: float,
        dt: float,
        steps: int = 1,
    ) -> list[float]:
        stepped = np.array(
            [self._stepped(window, scheme, t, steps * dt, steps) for scheme in schemes]
        )
        errors = np.linalg.norm(stepped - exact, axis=1) / np.linalg.norm(exact) / steps
        # Couplings that do not fit into the window speed it up, as a stronger one within would.
        return [
            float(error) * window.coordination**scheme.order if error > _ROUNDING else 0.0
            for error, scheme in zip(errors, schemes, strict=True)
        ]

    def _worst_windows(self, t: float, dt: float) -> Sequence[Any]:
        """Those that err most at either order in one cheap trial, or have the strongest drives."""
        windows = self._splitting.windows
        if len(windows) <= _WINDOWS_UNSCREENED:
            return windows
        trials = [
            self._errors(w, (STRANG, OMELYAN), self._stepped(w, BLANES_MOAN, t, dt, 1), t, dt)
            for w in windows
        ]
        # A drive can happen to be idle during the trial.
        drives = list(map(self._splitting.drives, windows))
        return [windows[k] for k in sorted(set(np.hstack([trials, drives]).argmax(axis=0)))]

    def _calibrate(self, piece: int) -> TrotterConstants:
        generator, constants = self._generator, np.zeros(len(self._schemes))
        strongest = self._splitting.strongest(generator.largest_weights(piece))
        longest = _LONGEST_REACH / strongest if strongest else math.inf
        probe, steps, starts = longest / 3, self._splitting.probed_steps, [0.0]
        if generator.schedule is not None:
            low, high = generator.schedule.edges[piece : piece + 2]
            probe, starts = min(probe, high - low), [low]
            if not generator.is_flat(piece):
                longest = min(longest, (high - low) / 2)
                probe = min(probe, (high - low) / 6)
            steps = max(1, min(steps, int((high - low) / probe / 3)))
            if not generator.is_flat(piece):
                starts = list(np.linspace(low, high - steps * probe, 5))
        powers = np.array([scheme.order + 1 for scheme in self._schemes])
        for window in self._worst_windows(starts[len(starts) // 3], probe) if strongest else ():
            for t in starts:
                exact = self._stepped(window, SCHEMES[-1], t, steps * probe, 2 * steps)
                errors = self._errors(window, self._schemes, exact, t, probe, steps)
                constants = np.maximum(constants, errors / probe**powers)
        return TrotterConstants(longest, constants.tolist())

    def calibration(self, piece: int) -> TrotterConstants:
        """For one piece of the drives' schedule."""
        if piece not in self._calibrations:
            self._calibrations[piece] = self._calibrate(piece)
        return self._calibrations[piece]
