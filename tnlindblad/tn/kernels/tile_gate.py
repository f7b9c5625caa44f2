"""Compiled: a gate on the product of two tensors, in the tiles of ``tn.kernels.tiles``."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ...numerics.compilation import leaf, part
from .tiles import Side, copy, side_of


@leaf
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        node = parents[node]
    return node


@leaf
def _pick(
    products: np.ndarray, starts: np.ndarray, rows: Side, i: int, columns: Side, j: int,
    legs: np.ndarray, tiles: np.ndarray, inputs: np.ndarray,
) -> int:  # fmt: skip
    """Line up the entries of two runs by their index of the gate, leaving out those of zeros."""
    height, width = rows.edges[i + 1] - rows.edges[i], columns.edges[j + 1] - columns.edges[j]
    count = 0
    for p in range(legs.shape[0]):
        for q in range(legs.shape[1]):
            b = rows.homes[i, p]
            if b >= 0 and b == columns.homes[j, q]:
                stride, place = columns.sizes[b], count * height * width
                start = starts[b] + rows.places[i, p] * stride + columns.places[j, q]
                copy(products, start, stride, 1, tiles, place, width, 1, height, width)
                for k in range(place, place + height * width):
                    if tiles[uint64(k)] != 0:
                        inputs[count] = legs[p, q]
                        count += 1
                        break
    return count


@leaf
def _gate_rows(
    gate: np.ndarray, legs: np.ndarray, inputs: np.ndarray, count: int,
    used: np.ndarray, outputs: np.ndarray, first: int,
) -> int:  # fmt: skip
    """Collect the rows of the gate that these inputs reach, and their two physical indices."""
    reached = 0
    for p in range(legs.shape[0]):
        for q in range(legs.shape[1]):
            is_reached = False
            for k in range(count):
                entry = gate[uint64(legs[p, q]), uint64(inputs[k])]
                used[uint64(reached * count + k)] = entry
                is_reached |= entry != 0
            outputs[first + reached, 2], outputs[first + reached, 3] = p, q
            reached += is_reached
    return reached


@part
def _joined(rows: Side, columns: Side, outputs: np.ndarray) -> tuple[Side, Side]:
    """The blocks into which ``outputs``, each two runs and two physical indices, join the tiles."""
    offset, first, second = rows.homes.size, rows.homes.shape[1], columns.homes.shape[1]
    parents = np.empty(offset + columns.homes.size, np.int64)
    labels = np.empty(len(parents), np.int64)
    for node in range(len(parents)):
        parents[node], labels[node] = node, -1
    for k in range(len(outputs)):
        row = outputs[k, 0] * first + outputs[k, 2]
        column = offset + outputs[k, 1] * second + outputs[k, 3]
        labels[row] = labels[column] = 0
        row, column = _root(parents, row), _root(parents, column)
        parents[max(row, column)] = min(row, column)
    count = 0
    for node in range(len(parents)):
        if labels[node] == 0:
            is_root = parents[node] == node
            labels[node] = count if is_root else labels[_root(parents, node)]
            count += is_root
    return (
        side_of(rows.edges, labels[:offset].reshape(rows.homes.shape), count),
        side_of(columns.edges, labels[offset:].reshape(columns.homes.shape), count),
    )


@part
def _flat_blocks(rows: Side, columns: Side, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zeros for all blocks in one array, and where each starts."""
    starts = np.zeros(len(rows.sizes) + 1, np.int64)
    for b in range(len(rows.sizes)):
        starts[b + 1] = starts[b] + rows.sizes[b] * columns.sizes[b]
    return np.zeros(starts[-1], model.dtype), starts


@part
def _matrix(flat: np.ndarray, start: int, height: int, width: int) -> np.ndarray:
    return flat[start : start + height * width].reshape((height, width))


@leaf
def _place(
    entries: np.ndarray, outputs: np.ndarray, rows: Side, columns: Side,
    blocks: np.ndarray, starts: np.ndarray,
) -> None:  # fmt: skip
    done = 0
    for k in range(len(outputs)):
        i, j, p, q = outputs[k, 0], outputs[k, 1], outputs[k, 2], outputs[k, 3]
        height, width = rows.edges[i + 1] - rows.edges[i], columns.edges[j + 1] - columns.edges[j]
        stride = columns.sizes[rows.homes[i, p]]
        start = starts[rows.homes[i, p]] + rows.places[i, p] * stride + columns.places[j, q]
        copy(entries, done, width, 1, blocks, start, stride, 1, height, width)
        done += height * width


@part
def gated_blocks(
    rows: Side, xs: list[np.ndarray], columns: Side, ys: list[np.ndarray],
    gate: np.ndarray, legs: np.ndarray,
) -> tuple[Side, Side, list[np.ndarray]]:  # fmt: skip
    """The blocks of the product after a gate, whose index for two physical ones is in ``legs``."""
    flat, starts = _flat_blocks(rows, columns, gate)
    for b in range(len(xs)):
        if starts[b + 1] > starts[b]:
            np.dot(xs[b], ys[b].T, _matrix(flat, starts[b], len(xs[b]), len(ys[b])))
    most = legs.size * rows.edges[-1] * columns.edges[-1]
    tiles, entries = np.empty(most, gate.dtype), np.empty(most, gate.dtype)
    inputs, used = np.empty(legs.size, np.int64), np.empty(gate.size, gate.dtype)
    outputs = np.empty((rows.homes.size * columns.homes.size, 4), np.int64)
    found = filled = 0
    for i in range(len(rows.homes)):
        for j in range(len(columns.homes)):
            count = _pick(flat, starts, rows, i, columns, j, legs, tiles, inputs)
            reached = _gate_rows(gate, legs, inputs, count, used, outputs, found) if count else 0
            if reached:
                area = (rows.edges[i + 1] - rows.edges[i]) * (
                    columns.edges[j + 1] - columns.edges[j]
                )
                image = _matrix(entries, filled, reached, area)
                np.dot(_matrix(used, 0, reached, count), _matrix(tiles, 0, count, area), image)
                for k in range(found, found + reached):
                    outputs[k, 0], outputs[k, 1] = i, j
                found, filled = found + reached, filled + reached * area
    rows, columns = _joined(rows, columns, outputs[:found])
    flat, starts = _flat_blocks(rows, columns, gate)
    _place(entries, outputs[:found], rows, columns, flat, starts)
    blocks = []
    for b in range(len(rows.sizes)):
        blocks.append(_matrix(flat, starts[b], rows.sizes[b], columns.sizes[b]))
    return rows, columns, blocks
