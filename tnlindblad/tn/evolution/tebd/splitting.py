"""Symmetric splitting schemes, of two kinds of layer in turn: on a chain, even and odd bonds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from ...mps import MPS
from ...truncation.svd import TruncationRule
from ..generator import Generator


@dataclass(frozen=True)
class Scheme:
    name: str
    order: int
    shares: tuple[float, ...]
    """The share of the step that each layer takes, even bonds first."""
    moments: tuple[float, ...]
    """The fraction of the step at which each layer reads a drive.

    It is the time that the other kind of layer has covered so far. That makes a driven system an
    autonomous one with two clocks, so the scheme keeps its order.
    """

    def repeated(self, times: int) -> Scheme:
        """So many steps as one, for a constant generator: the layers at which they meet merge."""
        first, *inner, last = self.shares
        shares = (first, *((*inner, last + first) * times)[:-1], last)
        return Scheme(self.name, self.order, tuple(x / times for x in shares), (0.5,) * len(shares))


class Splitting(Protocol):
    """A generator in the two kinds of layer, on an MPS and on windows of a few sites."""

    settings: dict[str, Any]
    is_costly: bool
    """Whether a layer costs several times one on a chain."""
    probed_steps: int
    """Over how many steps in a row the error is measured, which lets it cancel where it does."""

    def regauged(self, generator: Generator) -> Self: ...

    def apply(
        self, mps: MPS, scheme: Scheme, t: float, dt: float, cut: TruncationRule, allowed: float
    ) -> float:
        """Take a step. Returns the error of the layers themselves, a share of what is allowed."""

    def strongest(self, weights: np.ndarray) -> float:
        """The largest rate at any one place, for these weights of the generator's parts."""

    @property
    def windows(self) -> Sequence[Any]:
        """One of each kind. Its ``coordination`` is all its centre's couplings over those in it."""

    def drives(self, window: Any) -> np.ndarray:
        """The size of each driven part there."""

    def step_window(
        self, window: Any, vector: np.ndarray | None, scheme: Scheme, t: float, dt: float
    ) -> np.ndarray:
        """A step on a dense vector; ``None`` is a random one, and always the same."""


def _scheme(name: str, order: int, opening: Sequence[float]) -> Scheme:
    """Complete the first few layers to a palindrome in which each kind of layer sums to 1."""
    count = len(opening)
    before_middle = 0.5 - sum(opening[count % 2 :: 2])
    middle = 1 - 2 * sum(opening[(count + 1) % 2 :: 2])
    shares = (*opening, before_middle, middle, before_middle, *opening[::-1])
    moments = tuple(sum(shares[(k + 1) % 2 : k : 2]) for k in range(len(shares)))
    return Scheme(name, order, shares, moments)


STRANG = _scheme("Strang", 2, [])
MCLACHLAN = _scheme("McLachlan", 2, [0.1931833275037836])
OMELYAN = _scheme("Omelyan", 4, [0.1786178958448091, 0.7123418310626054, -0.06626458266981849])
BLANES_MOAN = _scheme(
    "Blanes-Moan",
    4,
    [
        0.0792036964311957,
        0.209515106613362,
        0.353172906049774,
        -0.143851773179818,
        -0.0420650803577195,
    ],
)
BLANES_MOAN_6 = _scheme(
    "Blanes-Moan 6",
    6,
    [
        0.0502627644003922,
        0.148816447901042,
        0.413514300428344,
        -0.132385865767784,
        0.0450798897943977,
        0.067307604692185,
        -0.188054853819569,
        0.432666402578175,
        0.541960678450780,
    ],
)
SCHEMES = (STRANG, MCLACHLAN, OMELYAN, BLANES_MOAN, BLANES_MOAN_6)
"""From the fewest layers to the smallest error."""
