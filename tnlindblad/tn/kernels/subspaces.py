"""Compiled: the leading subspaces of a matrix's blocks, and which of their directions stay.

Vectors are rows throughout. Nothing here turns an exact zero between two charges into rounding.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from ...numerics.compilation import leaf, part
from .gram import adjoint, gram_of

_OVERSAMPLING = 1.25
# Only directions whose weight is within this factor of the least that stays can change sides.
_CONTESTED = 30.0
_SMALL_BLOCK = 24**2


@leaf
def _squared_length(vectors: np.ndarray, row: int) -> float:
    total = 0.0
    for i in range(vectors.shape[1]):
        entry = vectors[uint64(row), i]
        total += entry.real**2 + entry.imag**2
    return total


@leaf
def _project_out(vectors: np.ndarray, row: int) -> None:
    """Make a row orthogonal to those before it, four at a time: the loops are short."""
    size, zero = vectors.shape[1], vectors.dtype.type(0)
    for first in range(0, row, 4):
        # Past the last row, that one stands in with no weight.
        r, a, b = uint64(row), uint64(first), uint64(min(first + 1, row - 1))
        c, d = uint64(min(first + 2, row - 1)), uint64(min(first + 3, row - 1))
        on_a = on_b = on_c = on_d = zero
        for i in range(size):
            on_a += vectors[a, i].conjugate() * vectors[r, i]
            on_b += vectors[b, i].conjugate() * vectors[r, i]
            on_c += vectors[c, i].conjugate() * vectors[r, i]
            on_d += vectors[d, i].conjugate() * vectors[r, i]
        on_b, on_c, on_d = on_b * (b != a), on_c * (c != b), on_d * (d != c)
        for i in range(size):
            along = on_a * vectors[a, i] + on_b * vectors[b, i]
            vectors[r, i] -= along + on_c * vectors[c, i] + on_d * vectors[d, i]


@part
def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Gram-Schmidt in place, leaving out the rows that depend on earlier ones.

    Householder reflections take twice as long at these sizes, and would mix blocks.
    """
    count, size = 0, vectors.shape[1]
    for row in range(len(vectors)):
        for i in range(size):
            vectors[uint64(count), i] = vectors[row, i]
        length = _squared_length(vectors, count)
        # What two passes both shorten is rounding error (Kahan and Parlett).
        for _ in range(2):
            _project_out(vectors, count)
            before, length = length, _squared_length(vectors, count)
            if length > max(0.25 * before, 1e-280):
                inverse = length**-0.5
                for i in range(size):
                    vectors[uint64(count), i] *= inverse
                count += 1
                break
    return vectors[:count]


@part
def _leading_rows(grams: list[np.ndarray], most: int, floor: float) -> list[np.ndarray]:
    """For each block, rows that nearly span its share of the ``most`` leading left eigenvectors.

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
        # Written so that it also ends the search in a matrix that has overflowed.
        if not (left > enough and remainders[b, pivot] > 1e-2 * enough):
            break
        row = factor[counts[b]]
        for i in range(len(row)):
            row[i] = gram[pivot, i]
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


@part
def _missed(block: np.ndarray, gram: np.ndarray, basis: np.ndarray, rest: np.ndarray) -> float:
    """The weight of a block outside a basis. Its rounding error has either sign."""
    missed = 0.0
    if len(basis) >= min(block.shape):
        return missed
    if len(basis) and block.size <= _SMALL_BLOCK:
        # A small system can be solved exactly, and then rounding must not pass for a loss.
        inside = np.dot(adjoint(basis), rest)
        for i in range(block.shape[0]):
            for j in range(block.shape[1]):
                outside = block[i, j] - inside[i, j]
                missed += outside.real**2 + outside.imag**2
        return missed
    for i in range(len(gram)):
        missed += gram[i, i].real
    for k in range(len(rest)):
        missed -= _squared_length(rest, k)
    return missed


@part
def _projections(
    blocks: list[np.ndarray], cutoff: float, max_bond: int
) -> tuple[list[np.ndarray], list[np.ndarray], float]:
    """For each block, the conjugates of nearly its leading left singular vectors, with a few to
    spare, and their products with it; and the weight that all of them miss."""
    grams = [gram_of(block) for block in blocks]
    height = sum([len(gram) for gram in grams])
    most = min(int(_OVERSAMPLING * min(max_bond, height)) + 4, height)
    bases, rests, missed = _leading_rows(grams, most, cutoff / 20), [], 0.0
    for b, gram in enumerate(grams):
        # One power step sharpens the subspace.
        bases[b] = orthonormal(np.dot(bases[b], gram))
        rests.append(np.dot(bases[b], blocks[b]))
        missed += _missed(blocks[b], gram, bases[b], rests[b])
    return bases, rests, missed


@part
def _least_kept(
    rests: list[np.ndarray], missed: float, cutoff: float, max_bond: int
) -> tuple[np.ndarray, float, int, float, float]:
    """The weights of all rows in turn; the least that stays; how many do; all weight; the loss."""
    count = sum([len(rest) for rest in rests])
    weights, ordered, rank, total = np.empty(count), np.empty(count), 0, missed
    for rest in rests:
        for k in range(len(rest)):
            weights[rank] = weight = _squared_length(rest, k)
            place = rank
            while place and ordered[place - 1] < weight:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = weight
            rank, total = rank + 1, total + weight
    lost = missed
    while rank > 1 and (rank > max_bond or lost + ordered[rank - 1] <= cutoff * total):
        rank -= 1
        lost += ordered[rank]
    return weights, ordered[rank - 1] if rank else 0.0, rank, total, max(lost, 0.0)


@part
def _turn(vectors: np.ndarray, rows: np.ndarray, rotation: np.ndarray) -> None:
    turned = np.dot(rotation, _rows(vectors, rows))
    for k, row in enumerate(rows):
        for i in range(vectors.shape[1]):
            vectors[row, i] = turned[k, i]


@part
def _rows(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    chosen = np.empty((len(rows), vectors.shape[1]), vectors.dtype)
    for k, row in enumerate(rows):
        for i in range(vectors.shape[1]):
            chosen[k, i] = vectors[row, i]
    return chosen


@leaf
def _first_entry(vectors: np.ndarray, row: int) -> int:
    first = 0
    while first < vectors.shape[1] - 1 and vectors[uint64(row), uint64(first)] == 0:
        first += 1
    return first


@leaf
def _exchange(vectors: np.ndarray, row: int) -> None:
    """With the row before."""
    for i in range(vectors.shape[1]):
        vectors[row - 1, i], vectors[row, i] = vectors[row, i], vectors[row - 1, i]


@leaf
def _group(basis: np.ndarray, rest: np.ndarray) -> None:
    """Sort the rows by where they begin, which brings together those of one charge.

    Charges that alternate along a bond come as one block. Apart, the next split finds them again,
    and an eigensolver does not mix them.
    """
    for last in range(1, len(basis)):
        row = last
        while row and _first_entry(basis, row - 1) > _first_entry(basis, row):
            _exchange(basis, row)
            _exchange(rest, row)
            row -= 1


@part
def truncated(
    blocks: list[np.ndarray], cutoff: float, max_bond: int
) -> tuple[list[np.ndarray], list[np.ndarray], float, float]:
    """Conjugated bases, the normalised rests, the squared norm and the weight that is lost.

    The bases span what an SVD would keep, but only their last rows are singular vectors: finding
    the others would take as long as all the rest. A zero or overflowed matrix gets no rows.
    """
    bases, rests, missed = _projections(blocks, cutoff, max_bond)
    for b, rest in enumerate(rests):
        _group(bases[b], rest)
    weights, least, _, _, _ = _least_kept(rests, missed, cutoff, max_bond)
    rows, done = np.empty(len(weights), np.int64), 0
    for b, rest in enumerate(rests):
        count = 0
        for k in range(len(rest)):
            rows[count] = k
            count += least / _CONTESTED < weights[done + k] < least * _CONTESTED
        done += len(rest)
        if count > 1:
            contested = _rows(rest, rows[:count])
            rotation = adjoint(np.linalg.eigh(gram_of(contested))[1])
            _turn(bases[b], rows[:count], rotation)
            _turn(rest, rows[:count], rotation)
            _group(bases[b], rest)

    weights, least, ties, total, lost = _least_kept(rests, missed, cutoff, max_bond)
    for weight in weights:
        ties -= weight > least
    inverse, done = (total - lost) ** -0.5, 0
    for b, rest in enumerate(rests):
        basis, count = bases[b], 0
        for k in range(len(rest)):
            is_tied = weights[done + k] == least and ties > 0
            if is_tied or weights[done + k] > least:
                for i in range(basis.shape[1]):
                    basis[count, i] = basis[k, i]
                for j in range(rest.shape[1]):
                    rest[count, j] = inverse * rest[k, j]
                count, ties = count + 1, ties - is_tied
        bases[b], rests[b], done = basis[:count], rest[:count], done + len(rest)
    return bases, rests, total, lost
