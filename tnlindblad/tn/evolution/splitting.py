"""Symmetric splitting schemes, as alternating layers of even and odd bonds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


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
