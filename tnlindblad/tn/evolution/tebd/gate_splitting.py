"""A splitting into two-site gates, along a chain or through a swap network."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from ...mps import MPS
from ...truncation.svd import UNLIMITED, TruncationRule
from ..generator import Generator
from .gates import Gates
from .layers import apply_layers
from .splitting import Scheme
from .windows import Window, windows_of

# Away from their places the sites need a larger bond, so within a step the cap is raised by this
# share. Every layer pays for it, so the layers of swaps divide it among them.
_SPARE_BOND = 0.25


class GateSplitting:
    probed_steps = 1

    def __init__(self, generator: Generator) -> None:
        self._generator, self.gates = generator, Gates(generator)
        opening, _, middle, _ = self.gates.network
        swaps = sum(slot.swaps for layer in (*opening, *middle) for slot in layer)
        self.settings: dict[str, Any] = {"swaps": swaps} if swaps else {}
        self.is_costly = swaps > 0

    def regauged(self, generator: Generator) -> GateSplitting:
        twin = copy.copy(self)
        twin._generator, twin.gates = generator, Gates(generator, self.gates.network)
        return twin

    def apply(
        self, mps: MPS, scheme: Scheme, t: float, dt: float, cut: TruncationRule, allowed: float
    ) -> float:
        layers = list(itertools.starmap(self.gates.layer, self.gates.layers(scheme, t, dt)))
        if (depth := len(self.gates.network.middle)) and cut.max_bond < UNLIMITED:
            spare = int(cut.max_bond * _SPARE_BOND / depth)
            apply_layers(mps, layers, dataclasses.replace(cut, max_bond=cut.max_bond + spare))
            mps.compress(cut)
        else:
            apply_layers(mps, layers, cut)
        return 0.0

    def displacement(self) -> float:
        """By what factor the swaps lengthen the root mean square of the couplings, at most."""
        weights, (opening, _, middle, _) = self._generator.peak_weights, self.gates.network
        strengths = np.array([term.coupling @ weights for term in self.gates.terms.values()])
        ends, places = np.array(list(self.gates.terms)).T, np.arange(len(self._generator.dims))
        squares = []
        for layer in ([], *opening, *middle):
            for slot in (slot for slot in layer if slot.swaps):
                places[slot.left], places[slot.right] = slot.bond + 1, slot.bond
            squares.append(float(strengths @ (places[ends[0]] - places[ends[1]]) ** 2))
        return math.sqrt(max(squares) / squares[0]) if squares[0] else 1.0

    def strongest(self, weights: np.ndarray) -> float:
        """The norm of the strongest term, or half of that of all the terms on one site."""
        norms, ends = self.gates.norms @ weights, np.array(list(self.gates.terms))
        return float(max(norms.max(), np.bincount(ends.ravel(), norms.repeat(2)).max() / 2))

    @functools.cached_property
    def windows(self) -> list[Window]:
        return windows_of(self._generator.dims, self.gates, self._generator.peak_weights)

    def drives(self, window: Window) -> np.ndarray:
        norms = (self.gates.terms[slot.edge].norms for slot in window.slots if slot.acts)
        return sum(norms, np.zeros(len(self._generator.parts)))[1:]

    def step_window(
        self, window: Window, vector: np.ndarray | None, scheme: Scheme, t: float, dt: float
    ) -> np.ndarray:
        dims = list(window.dims)
        if vector is None:
            vector = np.random.default_rng(0).normal(size=math.prod(dims))
        for slots, durations in self.gates.layers(scheme, t, dt, window.network):
            for slot in slots:
                left, right = dims[slot.bond : slot.bond + 2]
                pair = vector.reshape(math.prod(dims[: slot.bond]), left * right, -1)
                vector = self.gates.gate(slot, durations, plain=True)(pair)
                if slot.swaps:
                    dims[slot.bond : slot.bond + 2] = right, left
        return vector.ravel()
