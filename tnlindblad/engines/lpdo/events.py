"""Gates, channels and measurements on a purification."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._resources import require_memory
from ...system.timeline import Operation
from ...tn.arrays import contract
from ...tn.evolution.circuit import span_mpo
from ...tn.evolution.tebd.bond_term import MatrixGate
from .purification import Limits, Purification, PurifiedUpdate


def _kraus_mpo(operation: Operation) -> list[np.ndarray]:
    """From its first site to its last. The left bond of the first counts the Kraus operators."""
    dims, first, last = operation.kraus[0].chain.dims, operation.sites[0], operation.sites[-1]
    mpos = [span_mpo(k._products(), dims, first, last) for k in operation.kraus if k._terms]
    stacked = []
    for tensors in zip(*mpos, strict=True):
        dim = tensors[0].shape[1]
        blocks = [
            scipy.linalg.block_diag(*(x[:, q, p] for x in tensors)) for q, p in np.ndindex(dim, dim)
        ]
        stacked.append(np.moveaxis(np.reshape(blocks, (dim, dim, *blocks[0].shape)), 2, 0))
    stacked[-1] = stacked[-1].sum(axis=3, keepdims=True)
    return stacked


def _apply_wide(state: Purification, operation: Operation, limits: Limits) -> None:
    first, mpo = operation.sites[0], _kraus_mpo(operation)
    bond = state.largest_bond * max(map(len, mpo))
    needed = 64 * bond**2 * sum(x.shape[1] * x.shape[2] for x in state.tensors[first:][: len(mpo)])
    require_memory(needed, f"an event on an LPDO, of bond {bond},", "set a lower max_bond")
    state.move_centre(first)
    for site, operator in enumerate(mpo, first):
        legs = "aqwkAW" if site == first else "awqkAW"
        tensor = contract(f"apkA,wqpW->{legs}", state.tensors[site], operator)
        right = tensor.shape[4] * tensor.shape[5]
        left = len(tensor) * (1 if site == first else len(operator))
        state.tensors[site] = tensor.reshape(left, operator.shape[1], -1, right)
    state.normalise_centre()
    state.restore_gauge(first + len(mpo) - 1)
    state.move_centre(first, limits.bonds)
    PurifiedUpdate(state, limits).sweep({}, {first: None})


def apply_operations(state: Purification, operations: Sequence[Operation], limits: Limits) -> None:
    update, before = PurifiedUpdate(state, limits), (state.budget.discarded, state.budget.capped)
    gates: dict[int, MatrixGate] = {}
    channels: dict[int, np.ndarray] = {}
    busy: set[int] = set()
    for operation in operations:
        first, last = operation.sites[0], operation.sites[-1]
        is_wide = last - first > 1 or (last > first and len(operation.kraus) > 1)
        if busy and (is_wide or busy & {first, last}):
            update.sweep(gates, channels)
            gates, channels, busy = {}, {}, set()
        if is_wide:
            _apply_wide(state, operation, limits)
            continue
        busy |= {first, last}
        matrices = np.array([matrix.toarray() for matrix in operation.matrices])
        if last > first:
            gates[first] = MatrixGate(matrices[0])
        else:
            channels[first] = matrices
    if busy:
        update.sweep(gates, channels)
    state.count_loss(limits.bonds, *before)
