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
from numba.extending import register_jitable

from .._compile import kernel

# Below this many entries, one LAPACK call beats finding blocks and making several.
_BLOCKS_FROM = 100
# With fewer rows, a whole eigendecomposition is quicker than narrowing it down first.
_NARROWING_FROM = 24
_OVERSAMPLING = 1.375


@register_jitable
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


@register_jitable
def _members(labels: np.ndarray, label: int) -> np.ndarray:
    found = np.empty(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        if labels[i] == label:
            found[count] = i
            count += 1
    return found[:count]


@register_jitable
def _gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@register_jitable
def _adjoint(matrix: np.ndarray) -> np.ndarray:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for j in range(matrix.shape[1]):
        for i in range(matrix.shape[0]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@register_jitable
def _scatter(
    q: np.ndarray,
    r: np.ndarray,
    scale: float,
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
            rest[first + k, columns[j]] = scale * r[k, j]


@register_jitable
def _distinct_labels(rows: np.ndarray) -> np.ndarray:
    # A block is named after one of its own rows.
    found = np.empty(len(rows), np.int64)
    count = 0
    for i in range(len(rows)):
        if rows[i] == i:
            found[count] = i
            count += 1
    return found[:count]


@register_jitable
def _leading_columns(grams: list[np.ndarray], most: int, floor: float) -> list[np.ndarray]:
    """For each block, rows that nearly span its share of the ``most`` leading eigenvectors.

    They are a Cholesky factor, pivoted over all blocks at once, and cut short when its remainder
    falls below ``floor`` times the trace.
    """
    factors = [np.empty((min(most, len(gram)), len(gram)), gram.dtype) for gram in grams]
    remainders = np.zeros((len(grams), max([len(gram) for gram in grams])))
    counts, peaks = np.zeros(len(grams), np.int64), np.zeros(len(grams), np.int64)
    left = 0.0
    for b, gram in enumerate(grams):
        for i in range(len(gram)):
            remainders[b, i] = gram[i, i].real
            left += remainders[b, i]
            peaks[b] = i if remainders[b, i] > remainders[b, peaks[b]] else peaks[b]
    enough = floor * left
    for _ in range(most):
        b = 0
        for other in range(len(grams)):
            b = other if remainders[other, peaks[other]] > remainders[b, peaks[b]] else b
        pivot, gram, factor = peaks[b], grams[b], factors[b]
        if left <= enough or remainders[b, pivot] <= 1e-2 * enough:
            break
        row = factor[counts[b]]
        for i in range(len(row)):
            row[i] = gram[pivot, i].conjugate()
        for k in range(counts[b]):
            overlap = factor[k, pivot].conjugate()
            for i in range(len(row)):
                row[i] -= overlap * factor[k, i]
        inverse = remainders[b, pivot] ** -0.5
        for i in range(len(row)):
            row[i] *= inverse
            taken = min(row[i].real ** 2 + row[i].imag ** 2, remainders[b, i])
            remainders[b, i] -= taken
            left -= taken
        remainders[b, pivot] = 0.0
        for i in range(len(row)):
            peaks[b] = i if remainders[b, i] > remainders[b, peaks[b]] else peaks[b]
        counts[b] += 1
    return [factors[b][: counts[b]] for b in range(len(grams))]


@register_jitable
def _spectra(
    blocks: list[np.ndarray], height: int, cutoff: float, max_bond: int
) -> tuple[list[np.ndarray], list[np.ndarray], float]:
    """Leading left singular vectors and squared values of each block, and the weight of the rest.

    Rounding leaves small eigenvalues of both signs. They stay as they are, to cancel in a sum.
    """
    bases, spectra, missed = [], [], 0.0
    grams = leading = [np.dot(block, _adjoint(block)) for block in blocks]
    if height >= _NARROWING_FROM:
        most = int(_OVERSAMPLING * min(max_bond, height)) + 4
        leading = _leading_columns(grams, min(most, height), cutoff / 20)
    for b, gram in enumerate(grams):
        if 4 * len(leading[b]) >= 3 * len(gram):
            values, basis = np.linalg.eigh(gram)
        else:
            # One power step sharpens the subspace, and Rayleigh-Ritz orders it.
            start = np.ascontiguousarray(leading[b] if len(leading[b]) else gram[:1])
            span = np.ascontiguousarray(np.linalg.qr(np.dot(gram, start.T))[0])
            values, rotation = np.linalg.eigh(np.dot(_adjoint(span), np.dot(gram, span)))
            basis = np.dot(span, rotation)
            for i in range(len(gram)):
                missed += gram[i, i].real - (values[i] if i < len(values) else 0.0)
        bases.append(np.ascontiguousarray(basis))
        spectra.append(values)
    return bases, spectra, missed


@register_jitable
def _kept(
    spectra: list[np.ndarray], missed: float, cutoff: float, max_bond: int
) -> tuple[np.ndarray, int, float, float]:
    """Which weights stay, with axes (block, weight); their number; the total; what is lost."""
    widest = max([len(spectrum) for spectrum in spectra])
    weights, slots = np.empty(len(spectra) * widest), np.empty(len(spectra) * widest, np.int64)
    rank, total = 0, missed
    for b, spectrum in enumerate(spectra):
        for k in range(len(spectrum)):
            place = rank
            while place and weights[place - 1] < spectrum[k]:
                weights[place], slots[place] = weights[place - 1], slots[place - 1]
                place -= 1
            weights[place], slots[place] = spectrum[k], b * widest + k
            rank, total = rank + 1, total + spectrum[k]
    lost = missed
    while rank > 1 and (rank > max_bond or lost + weights[rank - 1] <= cutoff * total):
        rank -= 1
        lost += weights[rank]
    kept = np.zeros((len(spectra), widest), np.bool_)
    for k in range(rank):
        kept[slots[k] // widest, slots[k] % widest] = True
    return kept, rank, total, max(lost, 0.0)


def _split(
    matrix: np.ndarray, cutoff: float, max_bond: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The isometry, the normalised rest, the norm of the matrix and the share that is lost."""
    m, n = matrix.shape
    row_labels, column_labels = _find_blocks(matrix)
    labels = _distinct_labels(row_labels)
    rows = [_members(row_labels, label) for label in labels]
    columns = [_members(column_labels, label) for label in labels]
    blocks = [_gather(matrix, rows[b], columns[b]) for b in range(len(labels))]
    if not len(labels):
        return np.eye(m, 1, dtype=matrix.dtype), np.zeros((1, n), matrix.dtype), 0.0, 0.0
    bases, spectra, missed = _spectra(blocks, m, cutoff, max_bond)
    kept, rank, total, lost = _kept(spectra, missed, cutoff, max_bond)

    isometry, rest = np.zeros((m, rank), matrix.dtype), np.zeros((rank, n), matrix.dtype)
    inverse, done = (total - lost) ** -0.5, 0
    for b, basis in enumerate(bases):
        chosen = _members(kept[b].astype(np.int64), 1)
        if not len(chosen):
            continue
        vectors = _gather(basis, np.arange(len(basis)), chosen)
        projected = np.dot(_adjoint(vectors), blocks[b])
        _scatter(vectors, projected, inverse, rows[b], columns[b], done, isometry, rest)
        done += len(chosen)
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
        _scatter(q, r, 1.0, mine, theirs, done, isometry, rest)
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
