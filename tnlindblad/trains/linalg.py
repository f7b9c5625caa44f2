"""The one truncated split and the one QR that every train algorithm uses."""

from __future__ import annotations

import functools
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import autoray
import numpy as np
import scipy.linalg

from ..errors import ConvergenceError
from .arrays import Array, to_numpy

UNLIMITED = sys.maxsize
GRAM_CUTOFF = 1e-14
"""The eigenvalues of A A† cost far less than an SVD, but resolve no smaller share than this."""


@dataclass(frozen=True)
class Cut:
    """How bonds are truncated."""

    cutoff: float = 1e-14
    """The largest share of the squared singular values that one split may discard."""
    max_bond: int = UNLIMITED
    keep_norm: bool = False
    """Scale what is kept back up, so that truncation does not look like decay."""
    sensitivity: float = 1.0
    """The error of a measured value over the discarded amplitude per bond."""


class Split(NamedTuple):
    """matrix ≈ norm * sqrt(1 - discarded) * isometry @ rest, where ``rest`` has norm 1."""

    isometry: Array
    rest: Array
    norm: float
    discarded: float


@functools.cache
def _kernels() -> Any:
    from . import kernels

    return kernels


def _overflow() -> ConvergenceError:
    return ConvergenceError("a tensor has overflowed; use a smaller dt or a higher order.")


def split(matrix: Array, cutoff: float, max_bond: int = UNLIMITED) -> Split:
    """Truncate a matrix by its singular values, leaving the isometry on the left."""
    if isinstance(matrix, np.ndarray):
        matrix = np.ascontiguousarray(matrix)
        m, n = matrix.shape
        try:
            if m > 2 * n + 64:
                # The kernel works on m by m matrices.
                q, r = qr(matrix)
                small = split(r, cutoff, max_bond)
                return small._replace(isometry=q @ small.isometry)
            return Split(
                *_kernels().split(matrix, float(cutoff), max_bond, bool(cutoff >= GRAM_CUTOFF))
            )
        except (np.linalg.LinAlgError, ValueError):
            if not np.isfinite(matrix).all():
                raise _overflow() from None
            # The divide-and-conquer drivers fail on rare inputs, where QR iteration does not.
            u, s, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    else:
        if not np.isfinite(float(abs(matrix).max())):
            raise _overflow()
        u, s, vh = autoray.do("linalg.svd", matrix, full_matrices=False)
    tails = np.append(np.cumsum(to_numpy(s)[::-1] ** 2)[::-1], 0.0)
    if not np.isfinite(tails[0]):
        raise _overflow()
    if tails[0] == 0:
        return Split(u[:, :1], 0 * vh[:1], 0.0, 0.0)
    rank = min(max(1, int(np.argmax(tails <= cutoff * tails[0]))), max_bond)
    rest = s[:rank, None] * vh[:rank] / float(tails[0] - tails[rank]) ** 0.5
    return Split(u[:, :rank], rest, float(tails[0]) ** 0.5, float(tails[rank] / tails[0]))


def qr(matrix: Array) -> tuple[Array, Array]:
    """matrix = isometry @ rest. Columns that are exactly zero add nothing to the isometry."""
    if isinstance(matrix, np.ndarray):
        try:
            factors: tuple[Array, Array] = _kernels().qr(np.ascontiguousarray(matrix))
        except np.linalg.LinAlgError:
            raise _overflow() from None
        return factors
    q, r = autoray.do("linalg.qr", matrix)
    return q, r
