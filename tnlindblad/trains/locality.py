"""A norm in which strings that reach far from a cut count less.

Call entry 0 of a physical leg blank. Seen from a cut, an entry of the train counts ``locality``
times less for each site out to its farthest non-blank one, on either side. Truncating in this norm
spends the bond on what is near the cut. The weights are not a product over sites, yet they cost
almost nothing, because the Gram matrix M of the left basis obeys

    M' = core† (M ⊗ 1 + (locality² - 1) u u†) core,     u = anchor ⊗ blank,

where the anchor is the all-blank string in that basis. So with M = 1 as the meaning of "isometry",
the only change to a QR or a split is to stretch the one direction u before it and shrink it after.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .linalg import Split

_REPAIR_SIZE = 30


class Stretch:
    """The stretch along u, for matrices whose rows ``blank`` have a blank physical index."""

    def __init__(self, anchor: Array, blank: slice, locality: float) -> None:
        self.anchor, self.blank, self._locality = anchor, blank, locality
        if locality != 1:
            growth = math.sqrt(1 + (locality**2 - 1) * float(anchor @ anchor))
            self._forward = (locality**2 - 1) / (growth + 1)
            self._backward = -self._forward / growth

    def component(self, matrix: Array) -> Array:
        """u† @ matrix"""
        return self.anchor @ matrix[self.blank]

    def _add_along_anchor(self, matrix: Array, amount: float) -> Array:
        scaled, component = amount * self.anchor, self.component(matrix)
        if isinstance(matrix, np.ndarray) and matrix.flags.f_contiguous:
            # Adding across the grain of memory is several times slower.
            matrix.T[:, self.blank] += component[:, None] * scaled
        else:
            matrix[self.blank] += scaled[:, None] * component
        return matrix

    def apply(self, matrix: Array, overwrite: bool = False) -> Array:
        if self._locality == 1:
            return matrix
        return self._add_along_anchor(matrix if overwrite else matrix * 1, self._forward)

    def undo(self, matrix: Array) -> Array:
        """Overwrites the matrix."""
        return matrix if self._locality == 1 else self._add_along_anchor(matrix, self._backward)

    def next_anchor(self, core: Array) -> Array:
        """The anchor beyond a finished core, given as a matrix with the new bond as columns."""
        return None if self._locality == 1 else self._locality * self.component(core)


PLAIN = Stretch(None, slice(0), 1.0)


def restore_marginals(matrix: Array, cut: Split, rows: Stretch, columns: Stretch) -> None:
    """Amend a truncation in place, so that it changes nothing that is blank on one whole side.

    This norm hardly sees a string far off on one side, so truncation would be free to ruin it.
    Each repair is of rank one within the kept bond. The first is orthogonal to the isometry, which
    so stays one up to the discarded weight. Where an anchor has next to no weight, as in a
    traceless operator, a repair would change more than the truncation did, and is left out.
    """
    isometry, rest = cut.isometry, cut.rest
    scale = 1 / (cut.norm * math.sqrt(1 - cut.discarded))
    allowed = _REPAIR_SIZE**2 * (cut.discarded + 1e-15)
    kept = columns.component(rest.T)
    missing = scale * columns.component(matrix.T) - isometry @ kept
    if missing @ missing < allowed * (kept @ kept):
        isometry += missing[:, None] * (kept / (kept @ kept))
    kept = rows.component(isometry)
    missing = scale * rows.component(matrix) - kept @ rest
    if missing @ missing < allowed * (kept @ kept):
        rest += (kept / (kept @ kept))[:, None] * missing


def far_growth(cores: Sequence[np.ndarray]) -> float:
    """By what factor a disturbance of the all-blank string outgrows that string along the train.

    This norm is blind to distant correlations, and at too small a bond they can come to grow with
    distance. That is harmless to local values until it lifts rounding errors into view.
    """
    rng = np.random.default_rng(0)
    blank, disturbance, growth = np.ones(1), np.zeros(1), 0.0
    for core in cores:
        blank, disturbance = blank @ core[:, 0], disturbance @ core[:, 0]
        if not (length := np.linalg.norm(blank)):
            break
        blank, disturbance = blank / length, disturbance / length
        # Rounding leaves exact zeros alone.
        disturbance = disturbance + blank * rng.normal(size=len(blank))
        growth = max(growth, float(np.linalg.norm(disturbance)))
        if growth > 1e100:
            break
    return growth
