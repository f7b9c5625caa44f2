"""What every way of applying a constant Lindbladian has in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tnlindblad.states.blocks import Layout

from .sectors import Matrices, Sparse, edges_of, gershgorin

SIMD_WIDTH = 8
"""The width of the compiled kernels' panels, known here so that planning needs no compiler."""
LARGEST_UNCOMPILED = 64
"""Up to this dimension, a short run is over before the compiler would have been loaded."""
DENSE_FILL = 0.3
"""With this share of its entries filled, BLAS multiplies by a matrix faster than a kernel does."""


class Piece(NamedTuple):
    """The entries of a matrix from one sector to another, indexed within those sectors."""

    target: int
    source: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def pieces_of(matrix: Sparse, layout: Layout) -> Iterator[Piece]:
    """Each piece has its entries in order of their rows."""
    rows, columns = edges_of(matrix)
    targets, sources = layout.labels[rows], layout.labels[columns]
    kept = np.flatnonzero((targets >= 0) & (sources >= 0))
    keys = (targets * len(layout.basis) + sources)[kept]
    order = np.argsort(keys, kind="stable")
    for entries in np.split(kept[order], np.flatnonzero(np.diff(keys[order])) + 1):
        if len(entries):
            yield Piece(
                int(targets[entries[0]]),
                int(sources[entries[0]]),
                layout.ranks[rows[entries]],
                layout.ranks[columns[entries]],
                matrix.data[entries],
            )


def sandwiches_of(jump: Sparse, layout: Layout) -> Iterator[tuple[Piece, Piece]]:
    """The pieces (left, right) for which left @ rho @ right† leads from a stored block to one."""
    pieces = list(pieces_of(jump, layout))
    targets, sources = [piece.target for piece in pieces], [piece.source for piece in pieces]
    stored = layout.offsets >= 0
    joined = stored[np.ix_(targets, targets)] & stored[np.ix_(sources, sources)]
    return ((pieces[left], pieces[right]) for left, right in np.argwhere(joined))


def spread_bound(matrices: Matrices, layout: Layout) -> float:
    """An upper bound on the frequencies of the stored blocks."""
    lowest, highest = gershgorin(matrices.hamiltonian)
    low = [lowest[states].min() for states in layout.basis]
    high = [highest[states].max() for states in layout.basis]
    return float(max(high[a] - low[b] for a, b in layout.pairs))


def dissipator_bound(matrices: Matrices, layout: Layout) -> float:
    """An upper bound on the norm of the jumps' part of the Lindbladian, on the stored blocks."""
    # By Schur's test, the sum of L rho L† is bounded through the sums of |L|^T |L| and |L| |L|^T.
    inside = 1.0 * (layout.labels >= 0)
    outflow, inflow = np.zeros((2, layout.dimension))
    for jump in matrices.jumps:
        (rows, columns), sizes = edges_of(jump), np.abs(jump.data)
        sizes = sizes * inside[columns]
        outflow += np.bincount(columns, sizes * np.bincount(rows, sizes)[rows], len(inside))
        inflow += np.bincount(rows, sizes * np.bincount(columns, sizes)[columns], len(inside))
    return float(outflow.max() + math.sqrt(outflow.max() * inflow.max()))


class Lindbladian(ABC):
    """A constant Lindbladian as a real linear map on the vectors of ``layout``.

    One object must not be applied from two threads at once.
    """

    uses_blas = True

    def __init__(self, matrices: Matrices, layout: Layout) -> None:
        self.layout, self.hamiltonian = layout, matrices.hamiltonian
        self.spread_bound = spread_bound(matrices, layout)
        self.norm_bound = self.spread_bound + dissipator_bound(matrices, layout)

    @abstractmethod
    def apply_into(
        self, x: np.ndarray, out: np.ndarray, scale: float, add: bool, total: np.ndarray | None
    ) -> float:
        """Set ``out`` to scale L x, or ``add`` that to it; then add ``out`` to ``total``.

        The three vectors must be distinct. Returns the squared norm of ``out``.
        """

    def add_shifted(
        self, x: np.ndarray, out: np.ndarray, scale: float, shift: float,
        total: np.ndarray | None, weight: float,
    ) -> float:  # fmt: skip
        """Add scale (L + shift) x to ``out``, then weight out to ``total``; as ``apply_into``."""
        out += scale * shift * x
        squares = self.apply_into(x, out, scale, True, None)
        if total is not None:
            total += weight * out
        return squares
