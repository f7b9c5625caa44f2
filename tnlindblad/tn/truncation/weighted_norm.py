"""A norm in which strings that reach far from a cut count less.

Call entry 0 of a physical leg identity. Seen from a cut, an entry of the MPS counts ``locality``
times less for each site out to its farthest non-identity one, on either side. Truncating in this
norm spends the bond on what is near the cut. The weights are not a product over sites, yet they
cost little, because the Gram matrix M of the left basis obeys

    M' = tensor† (M ⊗ 1 + (locality² - 1) N ⊗ identity) tensor.

So with M = 1 as the meaning of "isometry", the only change to a QR or a split is to stretch the
identity rows before it and to shrink them after.

N holds what passes an identity site undiminished. On a short MPS that is the identity string alone,
and the stretch has rank one. On a long MPS that will not do: distant correlations, which such a
norm cannot see, come to grow with distance until they lift rounding errors to order one. There N
also keeps a small share of every string, so that a gap of any length costs a bounded factor.

``kernels.tile_norm`` is the compiled version, and works on the entries of the same environments.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import autoray
import numpy as np

from ..arrays import Array, concatenate, like
from ..norm_constants import GAP_SHARE, REPAIR_FLOOR, REPAIR_SIZE, SHORT
from .svd import Split


@dataclass(eq=False)
class NormEnvironment:
    """What the norm has to know of one side of a cut, in the basis of that side."""

    locality: float
    entries: Array
    """The rows of N, then the identity string. A short MPS has only that last row."""

    @classmethod
    def at_edge(cls, locality: float, length: int, model: Array) -> NormEnvironment | None:
        if locality == 1:
            return None
        return cls(locality, like(np.ones((2 if length > SHORT else 1, 1)), model))

    @property
    def identity(self) -> Array:
        return self.entries[-1]

    @property
    def is_long(self) -> bool:
        return len(self.entries) > 1

    @functools.cached_property
    def _along_identity(self) -> tuple[float, float]:
        growth = math.sqrt(1 + (self.locality**2 - 1) * float(self.identity @ self.identity))
        amount = (self.locality**2 - 1) / (growth + 1)
        return amount, -amount / growth

    @functools.cached_property
    def _matrices(self) -> tuple[Array, Array]:
        unit = like(np.eye(len(self.identity)), self.identity)
        lower = autoray.do("linalg.cholesky", unit + (self.locality**2 - 1) * self.entries[:-1])
        return lower.T, autoray.do("linalg.inv", lower).T

    def stretched(self, rows: Array, inverse: bool = False, transposed: bool = False) -> Array:
        if self.is_long:
            matrix = self._matrices[inverse]
            return (matrix.T if transposed else matrix) @ rows
        scaled, component = self._along_identity[inverse] * self.identity, self.identity @ rows
        if isinstance(rows, np.ndarray) and rows.strides[0] < rows.strides[1]:
            # Adding across the grain of memory is several times slower.
            return (rows.T + component[:, None] * scaled).T
        return rows + scaled[:, None] * component

    @functools.cached_property
    def reader(self) -> Array:
        """The vector that reads the identity string off stretched rows."""
        return self.stretched(self.identity[:, None], inverse=True, transposed=True)[:, 0]


class Stretch:
    """An environment's stretch, for matrices whose rows ``identity`` have physical index 0."""

    def __init__(self, environment: NormEnvironment | None, identity: slice) -> None:
        self._environment, self._identity = environment, identity

    def apply(self, matrix: Array, overwrite: bool = False, transposed: bool = False) -> Array:
        if self._environment is not None:
            matrix = matrix if overwrite else matrix * 1
            matrix[self._identity] = self._environment.stretched(
                matrix[self._identity], False, transposed
            )
        return matrix

    def undo(self, matrix: Array) -> Array:
        """Overwrites the matrix."""
        if self._environment is not None:
            matrix[self._identity] = self._environment.stretched(
                matrix[self._identity], inverse=True
            )
        return matrix

    def reader(self, matrix: Array) -> Array:
        """The vector that reads the identity string off the rows of a stretched matrix."""
        if self._environment is None:
            return None
        vector = 0 * matrix[:, 0]
        vector[self._identity] = self._environment.reader
        return vector

    def next_environment(self, tensor: Array) -> NormEnvironment | None:
        """The environment beyond a finished tensor: a matrix with the new bond as columns."""
        if (environment := self._environment) is None:
            return None
        passing = environment.locality * tensor[self._identity]
        entries = (environment.identity @ passing)[None]
        if environment.is_long:
            opened = tensor.T @ tensor - tensor[self._identity].T @ tensor[self._identity]
            lasting = passing.T @ (environment.entries[:-1] @ passing) + GAP_SHARE * opened
            entries = concatenate([lasting, entries], 0)
        return NormEnvironment(environment.locality, entries)


PLAIN = Stretch(None, slice(0))


def restore_marginals(matrix: Array, cut: Split, rows: Array, columns: Array) -> None:
    """Amend a truncation in place, to change nothing that is the identity on one whole side.

    ``rows`` and ``columns`` read the identity string off the two sides of the matrix. This norm
    hardly sees a string far off on one side, so truncation would be free to ruin it.
    Each repair is of rank one within the kept bond. The first is orthogonal to the isometry, which
    so stays one up to the discarded weight. Where an environment has next to no weight, as in a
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
