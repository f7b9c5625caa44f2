"""Compiled: the norm of ``trains.locality``, tile by tile.

An anchor is one array here: the matrix N, with the all-blank string as one more row.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from .._compile import leaf, part
from .locality import REPAIR_SIZE
from .tiles import Side, copy


@part
def _coupling(anchor: np.ndarray, start: int, size: int, scale: float, shift: float) -> np.ndarray:
    """scale * N + shift on one run."""
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = scale * anchor[start + i, start + j] + (shift if i == j else 0.0)
    return matrix


@leaf
def _is_felt(anchor: np.ndarray, start: int, stop: int) -> bool:
    for i in range(start, stop):  # noqa: SIM110
        if anchor[i, i] != 0:
            return True
    return False


@part
def stretches(anchor: np.ndarray, side: Side, locality: float) -> list[tuple[int, int, np.ndarray]]:
    """For each blank tile that is stretched: its block, its place, and a Cholesky factor."""
    found = []
    for run in range(len(side.homes)):
        start, stop = side.edges[run], side.edges[run + 1]
        if side.homes[run, 0] >= 0 and _is_felt(anchor, start, stop):
            metric = _coupling(anchor, start, stop - start, locality**2 - 1, 1.0)
            found.append((side.homes[run, 0], side.places[run, 0], np.linalg.cholesky(metric)))
    return found


@part
def stretch(
    blocks: list[np.ndarray], factors: list[tuple[int, int, np.ndarray]], axis: int, undo: bool
) -> None:
    """Stretch the rows (axis 0) or the columns (axis 1) of the blocks in place, or undo that."""
    for b, place, lower in factors:
        (height, width), size = blocks[b].shape, len(lower)
        count, along, across = (height, 1, width) if axis else (width, width, 1)
        flat, tile = blocks[b].ravel(), np.empty((size, count))
        copy(flat, place * along, along, across, tile.ravel(), 0, count, 1, size, count)
        if undo:
            for i in range(size - 1, -1, -1):
                for j in range(i + 1, size):
                    for k in range(count):
                        tile[uint64(i), k] -= lower[j, i] * tile[uint64(j), k]
                for k in range(count):
                    tile[uint64(i), k] /= lower[i, i]
        else:
            tile = np.dot(lower.T, tile)
        copy(tile.ravel(), 0, count, 1, flat, place * along, along, across, size, count)


@part
def reader(anchor: np.ndarray, side: Side) -> tuple[int, np.ndarray]:
    """The block with the all-blank string, or -1; and the vector that reads it off that block."""
    blank = anchor[-1]
    for run in range(len(side.homes)):
        start, size = side.edges[run], side.edges[run + 1] - side.edges[run]
        b = side.homes[run, 0]
        for i in range(start, start + size):
            if blank[i] != 0 and b >= 0:
                vector = np.zeros(side.sizes[b])
                copy(blank, start, 0, 1, vector, side.places[run, 0], 0, 1, 1, size)
                return b, vector
    return -1, np.zeros(0)


@part
def restore_marginal(
    amended: np.ndarray, other: np.ndarray, reads: np.ndarray, marginal: np.ndarray,
    scale: float, discarded: float,
) -> None:  # fmt: skip
    """One of the two repairs of ``locality.restore_marginals``, to one factor of a block."""
    if not len(amended):
        return
    kept = np.dot(other, reads)
    missing, weight = np.dot(kept, amended), np.dot(kept, kept)
    for i in range(len(missing)):
        missing[i] = scale * marginal[i] - missing[i]
    if np.dot(missing, missing) < REPAIR_SIZE**2 * (discarded + 1e-15) * weight:
        for k in range(len(kept)):
            for i in range(len(missing)):
                amended[k, i] += kept[k] / weight * missing[i]


@part
def next_anchor(
    anchor: np.ndarray, side: Side, bases: list[np.ndarray], rank: int, locality: float, gap: float
) -> np.ndarray:
    """As ``Stretch.next_anchor``, where ``gap`` is the share that N keeps of every string."""
    following, done = np.zeros((rank + 1, rank)), 0
    for b, basis in enumerate(bases):
        count = len(basis)
        lasting = np.dot(basis, basis.T) if gap else np.zeros((count, count))
        for i in range(count):
            for j in range(count):
                following[done + i, done + j] = gap * lasting[i, j]
        for run in range(len(side.homes)):
            start, size = side.edges[run], side.edges[run + 1] - side.edges[run]
            if side.homes[run, 0] != b or not (gap or _is_felt(anchor, start, start + size)):
                continue
            tile = np.empty((count, size))
            place, width = side.places[run, 0], basis.shape[1]
            copy(basis.ravel(), place, width, 1, tile.ravel(), 0, size, 1, count, size)
            lasting = np.dot(
                np.dot(tile, _coupling(anchor, start, size, locality**2, -gap)), tile.T
            )
            for i in range(count):
                for j in range(count):
                    following[done + i, done + j] += lasting[i, j]
                for j in range(size):
                    following[rank, done + i] += locality * tile[i, j] * anchor[-1, start + j]
        done += count
    return following
