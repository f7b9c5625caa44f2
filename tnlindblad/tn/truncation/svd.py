"""The one truncated split and the one QR that every MPS algorithm uses."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import autoray
import numpy as np

from ...errors import ConvergenceError
from ...numerics import stand_in
from ..arrays import Array, to_numpy

UNLIMITED = sys.maxsize
GRAM_CUTOFF = 1e-14
"""The eigenvalues of A A† cost far less than an SVD, but resolve no smaller share than this."""


@dataclass(frozen=True)
class TruncationRule:
    """How bonds are truncated."""

    cutoff: float = 1e-14
    """The largest share of the squared singular values that one split may discard."""
    max_bond: int = UNLIMITED
    keep_norm: bool = False
    """Scale what is kept back up, so that truncation does not look like decay."""
    sensitivity: float = 1.0
    """The error of a measured value over the discarded amplitude per bond."""
    gram_cutoff: float = GRAM_CUTOFF
    """The finest cutoff at which gates may be split by a Gram matrix."""


EXACT = TruncationRule(cutoff=1e-28)
"""Removes only what is rounding error."""


class Split(NamedTuple):
    """matrix ≈ norm * sqrt(1 - discarded) * isometry @ rest, where ``rest`` has norm 1."""

    isometry: Array
    rest: Array
    norm: float
    discarded: float


@functools.cache
def _kernel(name: str, dtype: np.dtype) -> Callable[..., Any]:
    from ..kernels.decompositions import compiled

    return compiled(name, dtype)


@functools.cache
def _lapack(name: str, dtype: np.dtype) -> Any:
    """On tiny matrices the checks of the usual wrappers cost more than the decomposition."""
    import scipy.linalg

    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


def _overflow() -> ConvergenceError:
    return ConvergenceError("a tensor has overflowed; use a smaller dt or a higher order.")


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    if not isinstance(matrix, np.ndarray):
        if not math.isfinite(float(abs(matrix).max())):
            raise _overflow()
        u, s, vh = autoray.do("linalg.svd", matrix, full_matrices=False)
        return u, s, vh
    if not np.isfinite(matrix).all():
        raise _overflow()
    # The divide-and-conquer driver fails on rare inputs, where QR iteration does not.
    for driver in ("gesdd", "gesvd"):
        u, s, vh, failed = _lapack(driver, matrix.dtype)(matrix, full_matrices=False)
        if not failed:
            return u, s, vh
    raise ConvergenceError("both of LAPACK's SVD drivers failed to converge.")


def _svd_by_blocks(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An SVD that keeps exact zeros exact, and with them any conserved charge."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    m, n = matrix.shape
    rows, columns = matrix.nonzero()
    if len(rows) in (0, m * n):
        return svd(matrix)
    starts = rows.searchsorted(np.arange(m + n + 1))
    graph = csr_array((np.ones(len(rows)), m + columns, starts), shape=(m + n, m + n))
    labels = connected_components(graph, directed=False)[1]
    u, vh = np.zeros((m, min(m, n)), matrix.dtype), np.zeros((min(m, n), n), matrix.dtype)
    s, done = np.zeros(min(m, n)), 0
    for label in np.intersect1d(labels[:m], labels[m:]):
        mine, theirs = labels[:m] == label, labels[m:] == label
        slots = slice(done, done + min(mine.sum(), theirs.sum()))
        u[mine, slots], s[slots], vh[slots, theirs] = svd(matrix[mine][:, theirs])
        done = slots.stop
    order = np.argsort(-s[:done], kind="stable")
    return u[:, order], s[order], vh[order]


def _can_have_blocks(matrix: Array) -> bool:
    """A product state's cannot, and so need not wait for the compiler."""
    return isinstance(matrix, np.ndarray) and min(matrix.shape) > 1 and not stand_in.is_on()


def split(matrix: Array, cutoff: float, max_bond: int = UNLIMITED, blocks: bool = True) -> Split:
    """Truncate a matrix by its singular values, leaving the isometry on the left.

    With ``blocks``, a NumPy matrix keeps its pattern of zeros and goes to the compiled kernels.
    """
    blocks = blocks and _can_have_blocks(matrix)
    if blocks and cutoff >= GRAM_CUTOFF:
        if len(matrix) > 2 * matrix.shape[1] + 64:
            # The kernel works on the Gram matrix of the rows.
            q, r = qr(matrix)
            small = split(r, cutoff, max_bond)
            return small._replace(isometry=q @ small.isometry)
        with suppress(np.linalg.LinAlgError, ValueError, ZeroDivisionError):
            return Split(
                *_kernel("split", matrix.dtype)(np.ascontiguousarray(matrix), cutoff, max_bond)
            )
    u, s, vh = _svd_by_blocks(matrix) if blocks else svd(matrix)
    weights = [value * value for value in to_numpy(s).tolist()]
    total, rank, lost = sum(weights), len(weights), 0.0
    if not math.isfinite(total):
        raise _overflow()
    if total == 0:
        return Split(u[:, :1], 0 * vh[:1], 0.0, 0.0)
    while rank > 1 and (rank > max_bond or lost + weights[rank - 1] <= cutoff * total):
        rank -= 1
        lost += weights[rank]
    stand_in.check(lost / total)
    rest = (s[:rank, None] * (total - lost) ** -0.5) * vh[:rank]
    return Split(u[:, :rank], rest, total**0.5, lost / total)


def qr(matrix: Array, blocks: bool = True) -> tuple[Array, Array]:
    """matrix = isometry @ rest. With ``blocks``, as for ``split``, zero columns add no rank."""
    if not isinstance(matrix, np.ndarray):
        q, r = autoray.do("linalg.qr", matrix)
    elif blocks and _can_have_blocks(matrix):
        try:
            q, r = _kernel("qr", matrix.dtype)(np.ascontiguousarray(matrix))
        except np.linalg.LinAlgError:
            raise _overflow() from None
    else:
        q = isometry_of(matrix)
        r = q.conj().T @ matrix
    return q, r


def isometry_of(matrix: Array) -> Array:
    """The first factor of a plain QR."""
    if not isinstance(matrix, np.ndarray):
        return qr(matrix)[0]
    workspace = 32 * matrix.shape[1]
    reflectors, scales, _, _ = _lapack("geqrf", matrix.dtype)(matrix, workspace)
    return _lapack("orgqr", matrix.dtype)(reflectors[:, : len(scales)], scales, workspace, True)[0]
