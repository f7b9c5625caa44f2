"""The Lindbladian on R = Re(rho) + Im(rho), one panel of columns at a time.

Multiplying rho by i transposes R. So with K = -i h_eff = Kr + i Ki and jumps A + i B,

    dR/dt = U + V^T,   U = Kr R + Ki R^T + sum(B (A R)^T - A (B R)^T),
                       V = Kr R^T - Ki R + sum(A (A R)^T + B (B R)^T).

Every product has a real sparse matrix on the left, so it adds up whole rows of a panel, and a
panel stays in the cache. The first phase forms U and V; the second adds the transpose of V.

All sparse matrices are stacked into one, as ``starts``, ``rows``, ``columns`` and ``values``, with
each row and column counted within its sector and multiplied by SIMD_WIDTH.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from tnlindblad.numerics.compilation import kernel

from .action import SIMD_WIDTH
from .simd import helper, load, multiply_add, prefetch, splat, store, transpose

_TILE = SIMD_WIDTH * SIMD_WIDTH
# The processor does not foresee reads that leap from panel to panel, so they are announced.
_AHEAD = 6
_Array = np.ndarray


@helper
def _no_jump(
    starts: _Array, columns: _Array, values: _Array, real: int, imaginary: int, height: int,
    x: _Array, panel: int, mirrored: _Array, scale: float, shift: float, add: bool,
    out: _Array, spare: _Array, place: int,
) -> None:  # fmt: skip
    zero, factor, diagonal = splat(0.0), splat(scale), splat(shift)
    for row in range(height):
        at = row * SIMD_WIDTH
        u, v = multiply_add(diagonal, load(x, panel + at), zero), zero
        for entry in range(starts[uint64(real + row)], starts[uint64(real + row + 1)]):
            value, column = splat(values[uint64(entry)]), columns[uint64(entry)]
            u = multiply_add(value, load(x, panel + column), u)
            v = multiply_add(value, load(mirrored, column), v)
        w = zero
        for entry in range(starts[uint64(imaginary + row)], starts[uint64(imaginary + row + 1)]):
            value, column = splat(values[uint64(entry)]), columns[uint64(entry)]
            u = multiply_add(value, load(mirrored, column), u)
            w = multiply_add(value, load(x, panel + column), w)
        store(out, panel + at, multiply_add(factor, u, load(out, panel + at) if add else zero))
        store(spare, place + at, multiply_add(splat(-1.0), w, v))


@helper
def _transposed_product(
    rows: _Array, columns: _Array, values: _Array, first: int, last: int,
    x: _Array, source: int, height: int, length: int, work: _Array,
) -> None:  # fmt: skip
    """work = (M R)^T for the SIMD_WIDTH rows of M with these entries, and a block R of x."""
    stride = height * SIMD_WIDTH
    for tile in range(length // SIMD_WIDTH):
        at = tile * _TILE
        for row in range(0, _TILE, SIMD_WIDTH):
            store(work, at + row, splat(0.0))
        for entry in range(uint64(first), uint64(last)):
            read, write = source + tile * stride + columns[entry], at + (rows[entry] & _TILE - 1)
            prefetch(x, read + _AHEAD * stride)
            value = multiply_add(splat(values[entry]), load(x, read), load(work, write))
            store(work, write, value)
        transpose(work, at, work, at)


@helper
def _add_product(
    rows: _Array, columns: _Array, values: _Array, first: int, last: int,
    scale: float, work: _Array, out: _Array, panel: int,
) -> None:  # fmt: skip
    """Add scale M work to a panel of out, for the matrix M with these entries."""
    for entry in range(uint64(first), uint64(last)):
        at = panel + rows[entry]
        value = splat(scale * values[entry])
        store(out, at, multiply_add(value, load(work, columns[entry]), load(out, at)))


@helper
def _finish(
    spare: _Array, source: int, height: int, length: int, scale: float,
    out: _Array, panel: int, total: _Array, weight: float, work: _Array,
) -> float:  # fmt: skip
    """Add a row of tiles of V, transposed, to a panel; return the panel's squared norm."""
    factor, one, summed = splat(scale), splat(1.0), len(total) > 0
    squares = splat(0.0)
    for tile in range(height // SIMD_WIDTH):
        transpose(spare, source + tile * length * SIMD_WIDTH, work, 0)
        in_tile = splat(0.0)
        for row in range(0, _TILE, SIMD_WIDTH):
            prefetch(spare, source + (tile + _AHEAD) * length * SIMD_WIDTH + row)
            at = panel + tile * _TILE + row
            value = multiply_add(factor, load(work, row), load(out, at))
            store(out, at, value)
            in_tile = multiply_add(value, value, in_tile)
            if summed:
                store(total, at, multiply_add(splat(weight), value, load(total, at)))
        squares = multiply_add(one, in_tile, squares)
    store(work, 0, squares)
    found = 0.0
    for lane in range(SIMD_WIDTH):
        found += work[lane]
    return found


@kernel(
    "f8(i8[:, ::1], i8[:, ::1], i8[::1], i8[::1], u4[::1], u4[::1], f8[::1],"
    " f8[::1], f8[::1], f8[::1], f8, b1, f8, f8, f8[::1], f8[::1], i8, i8, i8)"
)
def apply_lindbladian(
    blocks: _Array, sandwiches: _Array, groups: _Array,
    starts: _Array, rows: _Array, columns: _Array, values: _Array,
    x: _Array, out: _Array, total: _Array, scale: float, add: bool, shift: float, weight: float,
    spare: _Array, work: _Array, phases: int, share: int, shares: int,
) -> float:  # fmt: skip
    """Set ``out`` to scale (L + shift) x, or ``add`` that; a non-empty ``total`` gets weight out.

    It covers one of ``shares`` equal parts of each block from ``groups[0]`` to ``groups[-1]``, in
    the phases whose bits are set, and returns the squared norm of what it finished.
    ``CompiledLindbladian`` describes the tables.
    """
    squares = 0.0
    for group in range(len(groups) - 1):
        for b in range(groups[group], groups[group + 1] if phases & 1 else 0):
            height, length, offset, mirror = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
            panels = length // SIMD_WIDTH
            for p in range(panels * share // shares, panels * (share + 1) // shares):
                panel, place = (
                    offset + p * height * SIMD_WIDTH,
                    blocks[b, 4] + p * height * SIMD_WIDTH,
                )
                for tile in range(height // SIMD_WIDTH):
                    source = mirror + tile * length * SIMD_WIDTH + p * _TILE
                    for row in range(0, _TILE, SIMD_WIDTH):
                        prefetch(x, source + _AHEAD * length * SIMD_WIDTH + row)
                        prefetch(x, panel + tile * _TILE + row)
                    transpose(x, source, work, tile * _TILE)
                _no_jump(
                    starts, columns, values, blocks[b, 6], blocks[b, 7], height,
                    x, panel, work, scale, shift, add, out, spare, place,
                )  # fmt: skip
                for s in range(blocks[b, 8], blocks[b, 9]):
                    for imaginary in range(2):
                        right = sandwiches[s, 3 + imaginary] + p * SIMD_WIDTH
                        if starts[right] == starts[right + SIMD_WIDTH]:
                            continue
                        _transposed_product(
                            rows, columns, values, starts[right], starts[right + SIMD_WIDTH],
                            x, sandwiches[s, 0], sandwiches[s, 1], sandwiches[s, 2], work,
                        )  # fmt: skip
                        same, other = sandwiches[s, 5 + imaginary], sandwiches[s, 6 - imaginary]
                        _add_product(
                            rows, columns, values, starts[same], starts[same + height],
                            1.0, work, spare, place,
                        )  # fmt: skip
                        _add_product(
                            rows, columns, values, starts[other], starts[other + height],
                            -scale if imaginary else scale, work, out, panel,
                        )  # fmt: skip
        for b in range(groups[group], groups[group + 1] if phases & 2 else 0):
            height, length, offset = blocks[b, 0], blocks[b, 1], blocks[b, 2]
            panels = length // SIMD_WIDTH
            for p in range(panels * share // shares, panels * (share + 1) // shares):
                squares += _finish(
                    spare, blocks[b, 5] + p * _TILE, height, length, scale,
                    out, offset + p * height * SIMD_WIDTH, total, weight, work,
                )  # fmt: skip
    return squares
