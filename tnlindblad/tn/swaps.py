"""Exchanges of neighbouring sites.

A *grading* has, for each site, the parity of each physical index as a sign; all ones for a site
that is no fermion. Two odd indices change the sign of an entry as they pass each other.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Array, like, permute
from .mps import MPS
from .truncation.svd import TruncationRule

Grading = Sequence[np.ndarray]


def swapped(pair: Array, first: np.ndarray, second: np.ndarray) -> Array:
    """A pair (left, both physical legs, right) of sites with these parities, in the other order."""
    signs = like(1 - np.outer(1 - first, 1 - second) / 2, pair)
    tensor = pair.reshape(len(pair), *signs.shape, -1) * signs[..., None]
    return permute(tensor, 0, 2, 1, 3).reshape(pair.shape)


def reorder(mps: MPS, order: Sequence[int], grading: Grading, cut: TruncationRule) -> None:
    """Put site ``order[k]`` at place k, by sweeps of swaps to and fro."""
    sites, places = list(range(len(order))), np.argsort(order)
    while sites != list(order):
        rightward = 2 * mps.centre < len(sites)
        for bond in range(len(sites) - 1)[:: 1 if rightward else -1]:
            left, right = sites[bond : bond + 2]
            if places[left] > places[right]:
                mps.move_centre(min(max(mps.centre, bond), bond + 1))
                pair = swapped(mps.pair(bond), grading[left], grading[right])
                mps.set_pair(bond, pair, cut, rightward, len(grading[right]))
                sites[bond : bond + 2] = right, left
