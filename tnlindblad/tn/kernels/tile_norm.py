"""Compiled: the norm of ``truncation.weighted_norm``, tile by tile. It takes bare ``entries``."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ...numerics.compilation import leaf, part
from ..norm_constants import GAP_SHARE, REPAIR_FLOOR, REPAIR_SIZE
from .tiles import Side, copy, lasting


@part
def _coupling(
    environment: np.ndarray, start: int, size: int, scale: float, shift: float
) -> np.ndarray:
    """scale * N + shift on one run."""
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = scale * lasting(environment, start + i, start + j) + (
                shift if i == j else 0.0
            )
    return matrix


@leaf
def _is_felt(environment: np.ndarray, start: int, stop: int) -> bool:
    for i in range(start, stop):  # noqa: SIM110
        if lasting(environment, i, i) != 0:
            return True
    return False


@part
def stretches(
    environment: np.ndarray, side: Side, locality: float
) -> list[tuple[int, int, np.ndarray]]:
    """For each identity tile that is stretched: its block, its place, and a Cholesky factor."""
    found = []
    for run in range(len(side.homes)):
        start, stop = side.edges[run], side.edges[run + 1]
        if side.homes[run, 0] >= 0 and _is_felt(environment, start, stop):
            metric = _coupling(environment, start, stop - start, locality**2 - 1, 1.0)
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
def reader(environment: np.ndarray, side: Side) -> tuple[int, np.ndarray]:
    """The block with the identity string, or -1; and the vector that reads it off that block."""
    identity = environment[-1]
    for run in range(len(side.homes)):
        start, size = side.edges[run], side.edges[run + 1] - side.edges[run]
        b = side.homes[run, 0]
        for i in range(start, start + size):
            if identity[i] != 0 and b >= 0:
                vector = np.zeros(side.sizes[b])
                copy(identity, start, 0, 1, vector, side.places[run, 0], 0, 1, 1, size)
                return b, vector
    return -1, np.zeros(0)


@part
def restore_marginal(
    amended: np.ndarray, other: np.ndarray, reads: np.ndarray, marginal: np.ndarray,
    scale: float, discarded: float,
) -> None:  # fmt: skip
    """One of the two repairs of ``weighted_norm.restore_marginals``, to one factor of a block."""
    if not len(amended):
        return
    kept = np.dot(other, reads)
    missing, weight = np.dot(kept, amended), np.dot(kept, kept)
    for i in range(len(missing)):
        missing[i] = scale * marginal[i] - missing[i]
    if np.dot(missing, missing) < REPAIR_SIZE**2 * (discarded + REPAIR_FLOOR) * weight:
        for k in range(len(kept)):
            for i in range(len(missing)):
                amended[k, i] += kept[k] / weight * missing[i]


@part
def next_environment(
    environment: np.ndarray, side: Side, bases: list[np.ndarray], rank: int, locality: float
) -> np.ndarray:
    """As ``Stretch.next_environment``, for the blocks of a finished tensor."""
    is_long = len(environment) > 1
    following, done = np.zeros((rank + 1 if is_long else 1, rank)), 0
    for b, basis in enumerate(bases):
        count, width = basis.shape
        if is_long:
            _add_block(following, done, GAP_SHARE, np.dot(basis, basis.T))
        for run in range(len(side.homes)):
            if side.homes[run, 0] != b:
                continue
            start, size = side.edges[run], side.edges[run + 1] - side.edges[run]
            tile, place = np.empty((count, size)), side.places[run, 0]
            copy(basis.ravel(), place, width, 1, tile.ravel(), 0, size, 1, count, size)
            for i in range(count):
                for j in range(size):
                    following[-1, done + i] += locality * tile[i, j] * environment[-1, start + j]
            if is_long:
                coupling = _coupling(environment, start, size, locality**2, -GAP_SHARE)
                _add_block(following, done, 1.0, np.dot(np.dot(tile, coupling), tile.T))
        done += count
    return following


@leaf
def _add_block(matrix: np.ndarray, start: int, scale: float, block: np.ndarray) -> None:
    for i in range(len(block)):
        for j in range(len(block)):
            matrix[start + i, start + j] += scale * block[i, j]
