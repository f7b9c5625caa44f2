"""Compiled decompositions of NumPy matrices.

A conserved charge makes these matrices block diagonal up to a permutation, and products keep
exact zeros exact. So the blocks are read off the pattern of zeros: no tensor carries labels, and
any abelian symmetry that the state really has is used.

The loops are written out because numba compiles them much faster than array expressions.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...numerics.compilation import kernel, part
from .gram import adjoint
from .subspaces import truncated

# Below this many entries, one LAPACK call beats finding blocks and making several.
_BLOCKS_FROM = 100


@part
def _find_blocks(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label rows and columns by their connected block, and with -1 where they are all zero."""
    m, n = matrix.shape
    if m * n < _BLOCKS_FROM and matrix.all():
        return np.zeros(m, np.int64), np.zeros(n, np.int64)
    rows, columns = np.full(m, -1), np.full(n, -1)
    for i in range(m):
        first = 0
        while first < n and matrix[i, first] == 0:
            first += 1
        if first == n:
            continue
        label = columns[first] if columns[first] >= 0 else i
        rows[i] = label
        strangers = 0
        for j in range(n):
            strangers += (matrix[i, j] != 0) & (columns[j] != label)
        for j in range(n if strangers else 0):
            other = columns[j]
            if other == label or matrix[i, j] == 0:
                continue
            columns[j] = label
            if other >= 0:
                for k in range(m):
                    rows[k] = label if rows[k] == other else rows[k]
                for k in range(n):
                    columns[k] = label if columns[k] == other else columns[k]
    return rows, columns


@part
def _members(labels: np.ndarray, label: int) -> np.ndarray:
    found = np.empty(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        if labels[i] == label:
            found[count] = i
            count += 1
    return found[:count]


@part
def _gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@part
def _scatter(
    q: np.ndarray,
    r: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    first: int,
    isometry: np.ndarray,
    rest: np.ndarray,
) -> None:
    """Write the factors of one block into those of the whole, from bond index ``first`` on."""
    for i in range(len(rows)):
        for k in range(len(r)):
            isometry[rows[i], first + k] = q[i, k]
    for k in range(len(r)):
        for j in range(len(columns)):
            rest[first + k, columns[j]] = r[k, j]


@part
def _distinct_labels(rows: np.ndarray) -> np.ndarray:
    # A block is named after one of its own rows.
    return _members(rows - np.arange(len(rows)), 0)


def _split(
    matrix: np.ndarray, cutoff: float, max_bond: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The isometry, the normalised rest, the norm of the matrix and the share that is lost.

    Raises ``ValueError`` if the squares of the entries leave the range of a float.
    """
    m, n = matrix.shape
    row_labels, column_labels = _find_blocks(matrix)
    labels = _distinct_labels(row_labels)
    rows = [_members(row_labels, label) for label in labels]
    columns = [_members(column_labels, label) for label in labels]
    blocks = [_gather(matrix, rows[b], columns[b]) for b in range(len(labels))]
    if not len(labels):
        return np.eye(m, 1, dtype=matrix.dtype), np.zeros((1, n), matrix.dtype), 0.0, 0.0
    bases, rests, total, lost = truncated(blocks, cutoff, max_bond)
    rank, done = sum([len(basis) for basis in bases]), 0
    if not rank:
        raise ValueError
    isometry, rest = np.zeros((m, rank), matrix.dtype), np.zeros((rank, n), matrix.dtype)
    for b, basis in enumerate(bases):
        _scatter(adjoint(basis), rests[b], rows[b], columns[b], done, isometry, rest)
        done += len(basis)
    return isometry, rest, total**0.5, lost / total


def _qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An isometry and the rest, block by block; the rest is triangular only within a block."""
    m, n = matrix.shape
    rows, columns = _find_blocks(matrix)
    labels = _distinct_labels(rows)
    rank = 0
    for label in labels:
        rank += min(len(_members(rows, label)), len(_members(columns, label)))
    isometry = np.zeros((m, max(rank, 1)), matrix.dtype)
    rest = np.zeros((max(rank, 1), n), matrix.dtype)
    if rank == 0:
        isometry[0, 0] = 1
    done = 0
    for label in labels:
        mine, theirs = _members(rows, label), _members(columns, label)
        q, r = np.linalg.qr(_gather(matrix, mine, theirs))
        _scatter(q, r, mine, theirs, done, isometry, rest)
        done += len(r)
    return isometry, rest


_ARGUMENTS: dict[str, tuple[Callable[..., Any], str]] = {
    "split": (_split, ", float64, int64"),
    "qr": (_qr, ""),
}


@functools.cache
def compiled(name: str, dtype: np.dtype) -> Callable[..., Any]:
    """The kernel "split" or "qr" for contiguous matrices of this type."""
    function, others = _ARGUMENTS[name]
    signature = f"(Array({dtype.name}, 2, 'C', readonly=True){others},)"
    result: Callable[..., Any] = kernel(signature, dtype.name)(function)
    return result
