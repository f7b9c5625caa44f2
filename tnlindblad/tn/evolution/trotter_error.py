"""The error of each splitting scheme, measured on windows of a few sites.

The error of a local observable is local too, so short windows show it for a chain of any length.
It comes from commutators, not from the size of the terms, so no part of the chain may be left out.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .gates import Gates
from .generator import Generator
from .splitting import BLANES_MOAN, OMELYAN, SCHEMES, STRANG, Scheme

# Past this value of dt * |bond term| the error no longer follows its power law.
_LONGEST_REACH = 4.0
_WINDOW_ENTRIES = 1024  # Five spins of an MPDO; a window is stepped as a dense vector.
# A uniform chain has this many kinds of window: its two ends, and the bulk.
_WINDOWS_UNSCREENED = 3
_ROUNDING = 1e-14


class TrotterConstants(NamedTuple):
    longest: float
    """The longest step for which the constants hold."""
    constants: list[float]
    """For each scheme, C in the error C dt^(order + 1) of one step."""


class TrotterError:
    def __init__(self, generator: Generator, schemes: Sequence[Scheme]) -> None:
        self._generator, self._schemes = generator, schemes
        self.gates = Gates(generator)
        self._calibrations: dict[int, TrotterConstants] = {}

    @functools.cached_property
    def _windows(self) -> list[range]:
        """One of each kind, overlapping so that any three bonds in a row meet if they fit."""
        dims, terms = self._generator.dims, self.gates.terms
        distinct: dict[object, range] = {}
        first = 0
        while True:
            for width in (4, 3, 2):
                start = max(0, min(first, len(terms) - width))
                window = range(start, min(start + width, len(terms)))
                if math.prod(dims[window.start : window.stop + 1]) <= _WINDOW_ENTRIES:
                    break
            distinct.setdefault((start % 2, *terms[window.start : window.stop]), window)
            if window.stop == len(terms):
                return list(distinct.values())
            first += max(1, len(window) - 2)

    def _stepped(
        self, window: range, scheme: Scheme, t: float, dt: float, steps: int
    ) -> np.ndarray:
        """A random vector on the window, after covering ``dt`` in so many steps."""
        dims, dt = self._generator.dims, dt / steps
        size = math.prod(dims[window.start : window.stop + 1])
        vector: np.ndarray = np.random.default_rng(0).normal(size=size)
        for step in range(steps):
            for bonds, durations in self.gates.layers(scheme, t + step * dt, dt, window):
                for bond in bonds:
                    shape = math.prod(dims[window.start : bond]), dims[bond] * dims[bond + 1], -1
                    vector = self.gates.gate(bond, durations, plain=True)(vector.reshape(shape))
        return vector.ravel()

    def _errors(
        self, window: range, schemes: Sequence[Scheme], exact: np.ndarray, t: float, dt: float
    ) -> list[float]:
        stepped = np.array([self._stepped(window, scheme, t, dt, 1) for scheme in schemes])
        errors = np.linalg.norm(stepped - exact, axis=1) / np.linalg.norm(exact)
        return [float(error) if error > _ROUNDING else 0.0 for error in errors]

    def _worst_windows(self, t: float, dt: float) -> list[range]:
        """Those that err most at either order in one cheap trial, or have the strongest drives."""
        windows = self._windows
        if len(windows) <= _WINDOWS_UNSCREENED:
            return windows
        trials = [
            self._errors(w, (STRANG, OMELYAN), self._stepped(w, BLANES_MOAN, t, dt, 1), t, dt)
            for w in windows
        ]
        # A drive can happen to be idle during the trial.
        drives = [self.gates.norms[window.start : window.stop, 1:].sum(0) for window in windows]
        return [windows[k] for k in sorted(set(np.hstack([trials, drives]).argmax(axis=0)))]

    def _calibrate(self, piece: int) -> TrotterConstants:
        generator, constants = self._generator, np.zeros(len(self._schemes))
        strongest = float((self.gates.norms @ generator.largest_weights(piece)).max())
        longest = _LONGEST_REACH / strongest if strongest else math.inf
        probe, starts = longest / 3, [0.0]
        if generator.schedule is not None:
            low, high = generator.schedule.edges[piece : piece + 2]
            probe, starts = min(probe, high - low), [low]
            if not generator.is_flat(piece):
                longest = min(longest, (high - low) / 2)
                probe = min(probe, (high - low) / 6)
                starts = list(np.linspace(low, high - probe, 5))
        powers = np.array([scheme.order + 1 for scheme in self._schemes])
        for window in self._worst_windows(starts[len(starts) // 3], probe) if strongest else ():
            for t in starts:
                exact = self._stepped(window, SCHEMES[-1], t, probe, 2)
                errors = self._errors(window, self._schemes, exact, t, probe)
                constants = np.maximum(constants, errors / probe**powers)
        return TrotterConstants(longest, constants.tolist())

    def calibration(self, piece: int) -> TrotterConstants:
        """For one piece of the drives' schedule."""
        if piece not in self._calibrations:
            self._calibrations[piece] = self._calibrate(piece)
        return self._calibrations[piece]
