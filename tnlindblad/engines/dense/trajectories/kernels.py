"""The Taylor terms of SIMD_WIDTH state vectors at once, one in each lane.

Inside the kernel a basis state takes two rows of lanes, its real and its imaginary part, so the
transpose of a tile is a run of complex numbers for each state vector.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from tnlindblad.numerics.compilation import kernel

from ..liouvillian.action import SIMD_WIDTH
from ..liouvillian.simd import helper, load, multiply_add, prefetch, splat, store, transpose

_TILE = SIMD_WIDTH * SIMD_WIDTH
_STATE = 2 * SIMD_WIDTH
_Array = np.ndarray


@helper
def _add_no_jump(
    starts: _Array, columns: _Array, values: _Array, first: int, states: int,
    work: _Array, source: int, target: int, factors: int, add: bool,
) -> None:  # fmt: skip
    """work[target] (+)= work[factors] * K work[source]; K has its real rows, then its imaginary."""
    zero, factor = splat(0.0), load(work, factors)
    for row in range(states):
        real = imaginary = lost = zero
        for entry in range(starts[uint64(first + row)], starts[uint64(first + row + 1)]):
            value, at = splat(values[uint64(entry)]), source + columns[uint64(entry)]
            real = multiply_add(value, load(work, at), real)
            imaginary = multiply_add(value, load(work, at + SIMD_WIDTH), imaginary)
        second = uint64(first + states + row)
        for entry in range(starts[second], starts[second + uint64(1)]):
            value, at = splat(values[uint64(entry)]), source + columns[uint64(entry)]
            imaginary = multiply_add(value, load(work, at), imaginary)
            lost = multiply_add(value, load(work, at + SIMD_WIDTH), lost)
        real = multiply_add(splat(-1.0), lost, real)
        at = target + row * _STATE
        store(work, at, multiply_add(factor, real, load(work, at) if add else zero))
        at += SIMD_WIDTH
        store(work, at, multiply_add(factor, imaginary, load(work, at) if add else zero))


@helper
def _mix(
    weights: _Array, first: int, count: int, work: _Array, newest: int, depth: int, length: int
) -> None:
    """The vector after the ring of ``depth`` terms becomes a weighted sum of the latest ones."""
    zero, mixed = splat(0.0), depth * length
    for power in range(count):
        weight, term = load(weights, first + power * SIMD_WIDTH), (newest - power) % depth * length
        for at in range(0, length, SIMD_WIDTH):
            earlier = load(work, mixed + at) if power else zero
            store(work, mixed + at, multiply_add(weight, load(work, term + at), earlier))


@kernel("void(i8[::1], u4[::1], f8[::1], f8[:, :, :, ::1], f8[:, :, ::1], f8[::1])")
def expand_kets(
    starts: _Array, columns: _Array, values: _Array, weights: _Array, terms: _Array, work: _Array
) -> None:
    """Fill ``terms``, with axes (ket, order, real and imaginary parts), from its order 0.

    Each term is followed by SIMD_WIDTH unused entries, so that terms whose length is a power of two
    do not compete for the same places in the cache.
    ``weights`` has axes (group of kets, part, power, lane). ``work`` holds SIMD_WIDTH times as
    many vectors as there are powers plus two, and one tile.
    """
    groups, parts, powers, _ = weights.shape
    _, orders, pitch = terms.shape
    width = pitch - SIMD_WIDTH
    length, depth = width * SIMD_WIDTH, powers + 1
    tile = (depth + 1) * length
    for group in range(groups):
        first = group * SIMD_WIDTH * orders * pitch
        for at in range(0, width, SIMD_WIDTH):
            for lane in range(SIMD_WIDTH):
                store(
                    work, tile + lane * SIMD_WIDTH, load(terms, first + lane * orders * pitch + at)
                )
            transpose(work, tile, work, at * SIMD_WIDTH)
        for order in range(1, orders):
            target = order % depth * length
            for part in range(parts):
                own = (group * parts + part) * powers * SIMD_WIDTH
                source, weight = (order - 1) % depth * length, load(weights, own)
                if part and powers > 1:
                    _mix(weights, own, min(order, powers), work, order - 1, depth, length)
                    source, weight = depth * length, splat(1.0)
                store(work, tile, multiply_add(weight, splat(1 / order), splat(0.0)))
                _add_no_jump(
                    starts, columns, values, part * width, width // 2,
                    work, source, target, tile, part > 0,
                )  # fmt: skip
            for at in range(0, width, SIMD_WIDTH):
                transpose(work, target + at * SIMD_WIDTH, work, tile)
                for lane in range(SIMD_WIDTH):
                    place = first + (lane * orders + order) * pitch + at
                    store(terms, place, load(work, tile + lane * SIMD_WIDTH))


@kernel("void(f8[:, :, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def sum_terms(terms: _Array, owners: _Array, shares: _Array, out: _Array) -> None:
    """out[k] = shares[k] @ terms[owners[k]]. Up to four sums of one owner read its terms once."""
    (count, used), (_, orders, pitch), width = shares.shape, terms.shape, out.shape[1]
    first = 0
    while first < count:
        last = first
        while last + 1 < min(first + 4, count) and owners[last + 1] == owners[first]:
            last += 1
        # Past the last sum, that one is formed again.
        second, third = min(first + 1, last), min(first + 2, last)
        for at in range(0, width, SIMD_WIDTH):
            a = b = c = d = splat(0.0)
            for order in range(uint64(used)):
                read = (owners[uint64(first)] * orders + np.int64(order)) * pitch + at
                prefetch(terms, read + 4 * SIMD_WIDTH)
                term = load(terms, read)
                a = multiply_add(splat(shares[uint64(first), order]), term, a)
                b = multiply_add(splat(shares[uint64(second), order]), term, b)
                c = multiply_add(splat(shares[uint64(third), order]), term, c)
                d = multiply_add(splat(shares[uint64(last), order]), term, d)
            store(out, first * width + at, a)
            store(out, second * width + at, b)
            store(out, third * width + at, c)
            store(out, last * width + at, d)
        first = last + 1
