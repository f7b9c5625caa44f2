"""Compiled: move the centre of an MPS on by one site, through a gate or without one.

This is ``MPS.set_pair`` and ``MPS.move_centre`` on the blocks alone. Tensors are laid out as in
``tiles``, and environments come as their ``entries``.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...numerics.compilation import kernel
from .gram import adjoint
from .subspaces import orthonormal, truncated
from .tile_gate import gated_blocks
from .tile_norm import next_environment, reader, restore_marginal, stretch, stretches
from .tiles import facing_blocks, scatter


def advance(
    centre: np.ndarray, ahead: np.ndarray, gate: np.ndarray, legs: np.ndarray,
    cutoff: float, max_bond: int,
    before: np.ndarray | None, beyond: np.ndarray | None, locality: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:  # fmt: skip
    """The finished tensor, the new centre, their environment, the norm and the share lost.

    An empty gate means none, and no truncation. The tensors are empty if the pair is zero.
    """
    rows, blocks, columns, ys = facing_blocks(centre, ahead, before, beyond)
    if len(gate):
        rows, columns, blocks = gated_blocks(rows, blocks, columns, ys, gate, legs)
    if before is not None and beyond is not None:
        row_home, row_reader = reader(before, rows)
        column_home, column_reader = reader(beyond, columns)
        row_marginal = column_marginal = row_reader
        row_factors = stretches(before, rows, locality)
        column_factors = row_factors[:0]
        if len(gate):
            if row_home >= 0:
                row_marginal = np.dot(row_reader, blocks[row_home])
            if column_home >= 0:
                column_marginal = np.dot(blocks[column_home], column_reader)
            column_factors = stretches(beyond, columns, locality)
        stretch(blocks, row_factors, 0, False)
        stretch(blocks, column_factors, 1, False)

    total, lost = 1.0, 0.0
    if len(gate) and len(blocks):
        bases, rests, total, lost = truncated(blocks, cutoff, max_bond)
    else:
        bases = [orthonormal(adjoint(block)) for block in blocks]
        rests = [np.dot(np.dot(bases[b], block), ys[b].T) for b, block in enumerate(blocks)]
    rank = 0
    for basis in bases:
        rank += len(basis)
        for k in range(len(basis)):
            for i in range(basis.shape[1]):
                basis[k, i] = basis[k, i].conjugate()

    environment = np.zeros((0, 0))
    if before is not None and beyond is not None:
        stretch(bases, row_factors, 1, True)
        stretch(rests, column_factors, 1, True)
        scale, share = (total - lost) ** -0.5, lost / total
        if len(gate) and column_home >= 0:
            basis, rest = bases[column_home], rests[column_home]
            restore_marginal(basis, rest, column_reader, column_marginal, scale, share)
        if len(gate) and row_home >= 0:
            basis, rest = bases[row_home], rests[row_home]
            restore_marginal(rest, basis, row_reader, row_marginal, scale, share)
        environment = next_environment(before, rows, bases, rank, locality)
    (outer, dim, _), (far, next_dim, _) = centre.shape, ahead.shape
    finished = np.zeros((outer, dim, rank), centre.dtype)
    following = np.zeros((rank, next_dim, far), centre.dtype)
    scatter(bases, rows, finished, 1, rank, dim * rank)
    scatter(rests, columns, following, next_dim * far, far, 1)
    return finished, following, environment, total**0.5, lost / total if total else 0.0


def variant(dtype: np.dtype, has_environments: bool) -> str:
    return f"{dtype.name}_{has_environments}"


@functools.cache
def compiled(dtype: np.dtype, has_environments: bool) -> Callable[..., Any]:
    def array(kind: str, axes: int) -> str:
        return f"Array({kind}, {axes}, 'C', readonly=True)"

    tensor, environment = array(dtype.name, 3), array("float64", 2) if has_environments else "none"
    signature = (
        f"({tensor}, {tensor}, {array(dtype.name, 2)}, {array('int64', 2)}, float64, int64, "
        f"{environment}, {environment}, float64)"
    )
    result: Callable[..., Any] = kernel(signature, variant(dtype, has_environments))(advance)
    return result
