"""A norm in which strings that reach far from a cut count less.

Call entry 0 of a physical leg blank. Seen from a cut, an entry of the train counts ``locality``
times less for each site out to its farthest non-blank one, on either side. Truncating in this norm
spends the bond on what is near the cut. The weights are not a product over sites, yet they cost
little, because the Gram matrix M of the left basis obeys

    M' = core† (M ⊗ 1 + (locality² - 1) N ⊗ blank) core.

So with M = 1 as the meaning of "isometry", the only change to a QR or a split is to stretch the
blank rows before it and to shrink them after.

N holds what passes a blank site undiminished. On a short train that is the all-blank string alone,
and the stretch has rank one. On a long train that will not do: distant correlations, which such a
norm cannot see, come to grow with distance until they lift rounding errors to order one. There N
also keeps a small share of every string, so that a gap of any length costs a bounded factor.

``trains.tile_norm`` is the compiled version, and works on the entries of the same anchors.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import autoray
import numpy as np

from .arrays import Array, concatenate, like
from .linalg import Split
from .norm_constants import GAP_SHARE, REPAIR_FLOOR, REPAIR_SIZE, SHORT


@dataclass(eq=False)
class Anchor:
    """What the norm has to know of one side of a cut, in the basis of that side."""

    locality: float
    entries: Array
    """The rows of N, then the all-blank string. A short train has only that last row."""

    @classmethod
    def at_edge(cls, locality: float, length: int, model: Array) -> Anchor | None:
        if locality == 1:
            return None
        return cls(locality, like(np.ones((2 if length > SHORT else 1, 1)), model))

    @property
    def blank(self) -> Array:
        return self.entries[-1]

    @property
    def is_long(self) -> bool:
        return len(self.entries) > 1

    @functools.cached_property
    def _along_blank(self) -> tuple[float, float]:
        growth = math.sqrt(1 + (self.locality**2 - 1) * float(self.blank @ self.blank))
        amount = (self.locality**2 - 1) / (growth + 1)
        return amount, -amount / growth

    @functools.cached_property
    def _matrices(self) -> tuple[Array, Array]:
        unit = like(np.eye(len(self.blank)), self.blank)
        lower = autoray.do("linalg.cholesky", unit + (self.locality**2 - 1) * self.entries[:-1])
        return lower.T, autoray.do("linalg.inv", lower).T

    def stretched(self, rows: Array, inverse: bool = False, transposed: bool = False) -> Array:
        if self.is_long:
            matrix = self._matrices[inverse]
            return (matrix.T if transposed else matrix) @ rows
        scaled, component = self._along_blank[inverse] * self.blank, self.blank @ rows
        if isinstance(rows, np.ndarray) and rows.strides[0] < rows.strides[1]:
            # Adding across the grain of memory is several times slower.
            return (rows.T + component[:, None] * scaled).T
        return rows + scaled[:, None] * component

    @functools.cached_property
    def reader(self) -> Array:
        """The vector that reads the all-blank string off stretched rows."""
        return self.stretched(self.blank[:, None], inverse=True, transposed=True)[:, 0]


class Stretch:
    """An anchor's stretch, for matrices whose rows ``blank`` have a blank physical index."""

    def __init__(self, anchor: Anchor | None, blank: slice) -> None:
        self._anchor, self._blank = anchor, blank

    def apply(self, matrix: Array, overwrite: bool = False, transposed: bool = False) -> Array:
        if self._anchor is not None:
            matrix = matrix if overwrite else matrix * 1
            matrix[self._blank] = self._anchor.stretched(matrix[self._blank], False, transposed)
        return matrix

    def undo(self, matrix: Array) -> Array:
        """Overwrites the matrix."""
        if self._anchor is not None:
            matrix[self._blank] = self._anchor.stretched(matrix[self._blank], inverse=True)
        return matrix

    def reader(self, matrix: Array) -> Array:
        """The vector that reads the all-blank string off the rows of a stretched matrix."""
        if self._anchor is None:
            return None
        vector = 0 * matrix[:, 0]
        vector[self._blank] = self._anchor.reader
        return vector

    def next_anchor(self, core: Array) -> Anchor | None:
        """The anchor beyond a finished core, given as a matrix with the new bond as columns."""
        if (anchor := self._anchor) is None:
            return None
        passing = anchor.locality * core[self._blank]
        entries = (anchor.blank @ passing)[None]
        if anchor.is_long:
            opened = core.T @ core - core[self._blank].T @ core[self._blank]
            lasting = passing.T @ (anchor.entries[:-1] @ passing) + GAP_SHARE * opened
            entries = concatenate([lasting, entries], 0)
        return Anchor(anchor.locality, entries)


PLAIN = Stretch(None, slice(0))


def restore_marginals(matrix: Array, cut: Split, rows: Array, columns: Array) -> None:
    """Amend a truncation in place, so that it changes nothing that is blank on one whole side.

    ``rows`` and ``columns`` read the all-blank string off the two sides of the matrix. This norm
    hardly sees a string far off on one side, so truncation would be free to ruin it.
    Each repair is of rank one within the kept bond. The first is orthogonal to the isometry, which
    so stays one up to the discarded weight. Where an anchor has next to no weight, as in a
    traceless operator, a repair would change more than the truncation did, and is left out.
    """
    scale = 1 / (cut.norm * math.sqrt(1 - cut.discarded))
    for amended, kept_by, marginal, reads in (
        (cut.isometry.T, cut.rest, matrix @ columns, columns),
        (cut.rest, cut.isometry.T, rows @ matrix, rows),
    ):
        kept = kept_by @ reads
        missing, weight = scale * marginal - kept @ amended, kept @ kept
        if missing @ missing < REPAIR_SIZE**2 * (cut.discarded + REPAIR_FLOOR) * weight:
            amended += (kept / weight)[:, None] * missing
