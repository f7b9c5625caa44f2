"""Compiled decompositions of NumPy matrices.

A conserved charge makes these matrices block diagonal up to a permutation, and products keep
exact zeros exact. So the blocks are read off the pattern of zeros: no tensor carries labels, and
any abelian symmetry that the state really has is used.

The loops are written out because numba compiles them much faster than array expressions.
"""

from __future__ import annotations

import numpy as np

from .._compile import compiled

GRAM_CUTOFF = 1e-14
"""The eigenvalues of A A† cost half an SVD, but resolve no smaller share than this."""
# Below this many entries, one LAPACK call beats finding blocks and making several.
_BLOCKS_FROM = 100


@compiled
def find_blocks(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


@compiled
def _members(labels: np.ndarray, label: int) -> np.ndarray:
    found = np.empty(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        if labels[i] == label:
            found[count] = i
            count += 1
    return found[:count]


@compiled
def _gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@compiled
def _adjoint(matrix: np.ndarray) -> np.ndarray:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for j in range(matrix.shape[1]):
        for i in range(matrix.shape[0]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@compiled
def block_spectra(
    matrix: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    labels: np.ndarray,
    cutoff: float,
    vectors: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Write the left singular vectors (as rows) and squared values of the labelled blocks.

    A block fills the slots of its own rows, so threads can work on different blocks at once.
    """
    for label in labels:
        mine = _members(rows, label)
        block = _gather(matrix, mine, _members(columns, label))
        m, n = block.shape
        if cutoff >= GRAM_CUTOFF and 2 * m <= 3 * n:
            values, basis = np.linalg.eigh(np.dot(block, _adjoint(block)))
        else:
            basis, values, _ = np.linalg.svd(block, full_matrices=False)
            for k in range(len(values)):
                values[k] *= values[k]
        for k in range(len(values)):
            # Rounding leaves small eigenvalues of both signs, which must cancel in a sum.
            weights[mine[k]] = values[k]
            for i in range(m):
                vectors[mine[k], mine[i]] = basis[i, k]


@compiled
def distinct_labels(rows: np.ndarray) -> np.ndarray:
    # A block is named after one of its own rows.
    found = np.empty(len(rows), np.int64)
    count = 0
    for i in range(len(rows)):
        if rows[i] == i:
            found[count] = i
            count += 1
    return found[:count]


@compiled
def keep_largest(
    matrix: np.ndarray, vectors: np.ndarray, weights: np.ndarray, cutoff: float, max_bond: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Cut the spectrum. Returns the isometry, the normalised rest, the norm and the share lost."""
    m = len(weights)
    order = np.empty(m, np.int64)
    total = 0.0
    for i in range(m):
        total += weights[i]
        place = i
        while place and weights[order[place - 1]] < weights[i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
    rank, lost = m, 0.0
    while rank > 1 and (rank > max_bond or lost + weights[order[rank - 1]] <= cutoff * total):
        rank -= 1
        lost += weights[order[rank]]
    lost = max(lost, 0.0)

    isometry = np.empty((m, rank), matrix.dtype)
    projector = np.empty((rank, m), matrix.dtype)
    inverse = (total - lost) ** -0.5 if total > 0 else 0.0
    for k in range(rank):
        for i in range(m):
            isometry[i, k] = vectors[order[k], i]
            projector[k, i] = vectors[order[k], i].conjugate() * inverse
    if total == 0:
        isometry[0, 0] = 1
    return isometry, np.dot(projector, matrix), total**0.5, lost / total if total > 0 else 0.0


@compiled
def split(
    matrix: np.ndarray, cutoff: float, max_bond: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    rows, columns = find_blocks(matrix)
    vectors, weights = np.zeros((len(rows), len(rows)), matrix.dtype), np.zeros(len(rows))
    block_spectra(matrix, rows, columns, distinct_labels(rows), cutoff, vectors, weights)
    return keep_largest(matrix, vectors, weights, cutoff, max_bond)


@compiled
def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An isometry and the rest, block by block; the rest is triangular only within a block."""
    m, n = matrix.shape
    rows, columns = find_blocks(matrix)
    labels = distinct_labels(rows)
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
        for i in range(len(mine)):
            for k in range(len(r)):
                isometry[mine[i], done + k] = q[i, k]
        for k in range(len(r)):
            for j in range(len(theirs)):
                rest[done + k, theirs[j]] = r[k, j]
        done += len(r)
    return isometry, rest
