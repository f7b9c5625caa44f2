"""Compiled: a matrix times its adjoint. numba's ``dot`` would compute both triangles."""

from __future__ import annotations

import llvmlite.binding
import numpy as np
from numba import types, uint64
from numba.extending import get_cython_function_address

from ...numerics.compilation import leaf, part

# Below this many rows, BLAS's rank-k update is slower than its general product.
_WORTH_HALVING = 96
_TILE = 16


def _blas(name: str) -> types.ExternalFunction:
    """By a symbol, since an address would be stale in the cache of the next process."""
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(f"tnlindblad_{name}", address)
    return types.ExternalFunction(f"tnlindblad_{name}", types.void(*[types.voidptr] * 10))


_dsyrk, _zherk = _blas("dsyrk"), _blas("zherk")
_LOWER, _ADJOINT = 0x01010101 * ord("L"), 0x01010101 * ord("C")


@part
def adjoint(matrix: np.ndarray) -> np.ndarray:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for j in range(matrix.shape[1]):
        for i in range(matrix.shape[0]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@leaf
def _mirror(matrix: np.ndarray) -> None:
    """Fill the lower triangle from the upper one, a few rows at a time to stay in the cache."""
    for first in range(0, len(matrix), _TILE):
        last = min(first + _TILE, len(matrix))
        for j in range(last):
            for i in range(max(first, j + 1), last):
                matrix[uint64(i), uint64(j)] = matrix[uint64(j), uint64(i)].conjugate()


@part
def gram_of(matrix: np.ndarray) -> np.ndarray:
    """For a contiguous matrix, which Fortran sees transposed."""
    rows, columns = matrix.shape
    is_complex = np.iscomplexobj(matrix)
    if rows < _WORTH_HALVING or not columns:
        return np.dot(matrix, adjoint(matrix)) if is_complex else np.dot(matrix, matrix.T)
    result = np.empty((rows, rows), matrix.dtype)
    # Each argument is passed by its address, and a letter fills all bytes of its number.
    numbers, scales = np.empty(4, np.int32), np.empty(2)
    numbers[0], numbers[1], numbers[2], numbers[3] = _LOWER, _ADJOINT, rows, columns
    scales[0], scales[1] = 1.0, 0.0
    n, k = numbers[2:].ctypes, numbers[3:].ctypes
    arguments = (
        numbers.ctypes, numbers[1:].ctypes, n, k,
        scales.ctypes, matrix.ctypes, k, scales[1:].ctypes, result.ctypes, n,
    )  # fmt: skip
    if is_complex:
        _zherk(*arguments)
    else:
        _dsyrk(*arguments)
    _mirror(result)
    return result
