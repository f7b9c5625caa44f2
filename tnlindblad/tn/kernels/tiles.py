"""Compiled: two neighbouring tensors without their zeros.

Here a tensor has legs (outer, physical, inner), the inner bond being the one that the two share.
Splits leave each bond sorted by block. So the outer bond falls into a few runs of indices that have
their zeros in the same places, and a run with one physical index, a tile, lies in a single block.
Any division into runs gives the right result; a good one is only faster.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...numerics.compilation import leaf, part


class Side(NamedTuple):
    """Where the tiles of a tensor lie in the blocks of a matrix, by run and physical index."""

    edges: np.ndarray
    """Where each run starts, and where the last one ends."""
    homes: np.ndarray
    """The block of each tile; -1 if it is zero."""
    places: np.ndarray
    """Its first row or column there."""
    sizes: np.ndarray
    """The number of rows or columns of each block."""


@leaf
def copy(
    source: np.ndarray, read: int, read_row: int, read_column: int,
    target: np.ndarray, write: int, write_row: int, write_column: int,
    height: int, width: int,
) -> None:  # fmt: skip
    """Copy a matrix between flat arrays, each with its start and its two strides."""
    for i in range(height):
        here, there = read + i * read_row, write + i * write_row
        if read_column == write_column == 1:
            for j in range(uint64(width)):
                target[uint64(there) + j] = source[uint64(here) + j]
        else:
            for j in range(width):
                target[uint64(there + j * write_column)] = source[uint64(here + j * read_column)]


@leaf
def lasting(environment: np.ndarray, i: int, j: int) -> float:
    """An entry of an environment's matrix N; on a short MPS, that of the identity projector."""
    row, column = uint64(i), uint64(j)
    return (
        environment[row, column]
        if len(environment) > 1
        else environment[0, row] * environment[0, column]
    )


@part
def _runs(tensor: np.ndarray, environment: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and with axes (run, physical, 2) the inner indices between which a tile lies.

    Indices that the environment's matrix couples share a run.
    """
    outer, dim, inner = tensor.shape
    edges, spans = np.empty(outer + 1, np.int64), np.empty((outer, dim, 2), np.int64)
    count, coupled = 0, 0
    for a in range(outer):
        differs = a == 0
        for p in range(dim):
            low, high = 0, inner
            while low < inner and tensor[a, p, uint64(low)] == 0:
                low += 1
            while high > low and tensor[a, p, uint64(high - 1)] == 0:
                high -= 1
            high = high if low < inner else 0
            spans[count, p, 0], spans[count, p, 1] = low, high
            differs = differs or low != spans[count - 1, p, 0] or high != spans[count - 1, p, 1]
        if differs and a >= coupled:
            edges[count] = a
            count += 1
        elif differs:
            for p in range(dim):
                spans[count - 1, p, 0] = min(spans[count - 1, p, 0], spans[count, p, 0])
                spans[count - 1, p, 1] = max(spans[count - 1, p, 1], spans[count, p, 1])
        if environment is not None and lasting(environment, a, a) != 0:
            last = outer
            while last > max(coupled, a) and lasting(environment, a, last - 1) == 0:
                last -= 1
            coupled = last
    edges[count] = outer
    return edges[: count + 1], spans[:count]


@part
def side_of(edges: np.ndarray, homes: np.ndarray, count: int) -> Side:
    places, sizes = np.empty(homes.shape, np.int64), np.zeros(count, np.int64)
    for run in range(len(homes)):
        for p in range(homes.shape[1]):
            if homes[run, p] >= 0:
                places[run, p] = sizes[homes[run, p]]
                sizes[homes[run, p]] += edges[run + 1] - edges[run]
    return Side(edges, homes, places, sizes)


@part
def _gathered(
    tensor: np.ndarray, edges: np.ndarray, spans: np.ndarray, cuts: np.ndarray
) -> tuple[Side, list[np.ndarray]]:
    """The tensor's rows, as one block for each stretch of the inner bond between two cuts."""
    _, dim, inner = tensor.shape
    homes = np.empty((len(spans), dim), np.int64)
    for run in range(len(spans)):
        for p in range(dim):
            home = 0
            while cuts[home + 1] < spans[run, p, 1]:
                home += 1
            homes[run, p] = home if spans[run, p, 1] else -1
    side, flat = side_of(edges, homes, len(cuts) - 1), tensor.ravel()
    sizes = side.sizes
    blocks = [np.empty((sizes[k], cuts[k + 1] - cuts[k]), tensor.dtype) for k in range(len(sizes))]
    for run in range(len(spans)):
        for p in range(dim):
            b = homes[run, p]
            if b >= 0:
                width = cuts[b + 1] - cuts[b]
                copy(
                    flat, (edges[run] * dim + p) * inner + cuts[b], dim * inner, 1,
                    blocks[b].ravel(), side.places[run, p] * width, width, 1,
                    edges[run + 1] - edges[run], width,
                )  # fmt: skip
    return side, blocks


@part
def facing_blocks(
    first: np.ndarray,
    second: np.ndarray,
    first_environment: np.ndarray | None,
    second_environment: np.ndarray | None,
) -> tuple[Side, list[np.ndarray], Side, list[np.ndarray]]:
    """Blocks X and Y of the two tensors, such that those of their product are X Y^T."""
    inner = first.shape[2]
    first_edges, first_spans = _runs(first, first_environment)
    second_edges, second_spans = _runs(second, second_environment)
    reaches = np.zeros(inner + 1, np.int64)
    for spans in (first_spans, second_spans):
        for run in range(len(spans)):
            for p in range(spans.shape[1]):
                reaches[spans[run, p, 0]] = max(reaches[spans[run, p, 0]], spans[run, p, 1])
    cuts, count, reach = np.empty(inner + 1, np.int64), 0, 0
    for index in range(inner + 1):
        if index >= reach:
            cuts[count] = index
            count += 1
        reach = max(reach, reaches[index])
    rows, xs = _gathered(first, first_edges, first_spans, cuts[:count])
    columns, ys = _gathered(second, second_edges, second_spans, cuts[:count])
    return rows, xs, columns, ys


@part
def scatter(
    vectors: list[np.ndarray], side: Side, tensor: np.ndarray, new: int, physical: int, outer: int
) -> None:
    """Write each block's vectors into a tensor of zeros, whose legs have these three strides."""
    done, flat = 0, tensor.ravel()
    for b, block in enumerate(vectors):
        for run in range(len(side.homes)):
            for p in range(side.homes.shape[1]):
                if side.homes[run, p] == b:
                    copy(
                        block.ravel(), side.places[run, p], block.shape[1], 1,
                        flat, done * new + p * physical + side.edges[run] * outer, new, outer,
                        len(block), side.edges[run + 1] - side.edges[run],
                    )  # fmt: skip
        done += len(block)
