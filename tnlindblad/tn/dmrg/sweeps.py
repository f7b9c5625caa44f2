"""Two-site sweeps towards an eigenvector of an MPO that is not Hermitian.

Index 0 of every bond is pinned to the string of physical indices 0. The entry x[0, 0, ...] of the
MPS is then entry 0 of each two-site tensor, and no truncation changes it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._resources import require_memory
from ..arrays import contract
from ..mps import MPS
from ..tensors import direct_sum
from ..truncation.svd import TruncationRule, split
from .effective_operator import Bond, Environment, PairOperator, idle_bonds, mirrored

LocalSolver = Callable[[PairOperator, np.ndarray], np.ndarray]
"""Improves a flat two-site tensor."""

Recentring = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a site and the entries x[0, ..., k, ..., 0] there, a change of its basis that keeps entry 0,
and the inverse."""

# The directions that a bond gains at a visit for terms on distant sites; later sweeps add more.
_ENRICHMENT = 4


class Swept(NamedTuple):
    tensors: list[np.ndarray]
    mean: complex
    """<x|G|x> / <x|x>."""
    spread: float
    """|G x - mean x| / |x|, which rounding blurs below about 1e-7 of the size of G."""
    is_capped: bool


def similar(op: np.ndarray, there: np.ndarray, back: np.ndarray) -> np.ndarray:
    """An MPO tensor in another basis of its site."""
    return np.moveaxis(there @ np.moveaxis(op, 3, 1) @ back, 1, 3)


def _pinned_basis(matrix: np.ndarray, cut: TruncationRule) -> tuple[np.ndarray, bool]:
    """An isometry that starts with unit vector 0 and spans most of the columns of ``matrix``."""
    weight, total = np.linalg.norm(matrix[1:]) ** 2, np.linalg.norm(matrix) ** 2
    is_negligible = weight <= cut.cutoff * total
    if is_negligible or cut.max_bond == 1:
        return np.eye(len(matrix), 1), not is_negligible
    cutoff = cut.cutoff * total / weight
    isometry, _, _, discarded = split(matrix[1:], cutoff, cut.max_bond - 1)
    return scipy.linalg.block_diag(1.0, isometry), discarded > cutoff


def _enriched(basis: np.ndarray, candidates: np.ndarray, room: int) -> np.ndarray:
    """Add directions that a term on distant sites needs before any one pair can feel it."""
    size = np.linalg.norm(candidates)
    outside = candidates - basis @ (basis.conj().T @ candidates)
    if np.linalg.norm(outside) <= 1e-6 * size:
        return basis
    extra = split(outside, 1e-6, room).isometry
    extra = np.linalg.qr(extra - basis @ (basis.conj().T @ extra))[0]
    extra[0] = 0
    return np.hstack([basis, extra])


def _pinned(tensors: Sequence[np.ndarray], cut: TruncationRule) -> list[np.ndarray]:
    """The normalised MPS with the centre on its last site."""
    mps = MPS.from_tensors(tensors)
    mps.move_centre(0)
    tensors = mps.tensors
    for site in range(len(tensors) - 1):
        matrix = tensors[site].reshape(-1, tensors[site].shape[2])
        basis, _ = _pinned_basis(matrix, cut)
        tensors[site] = basis.reshape(*tensors[site].shape[:2], -1)
        tensors[site + 1] = np.tensordot(basis.conj().T @ matrix, tensors[site + 1], 1)
    return tensors


def sweep(
    mpo: Sequence[np.ndarray],
    tensors: Sequence[np.ndarray],
    solve: LocalSolver,
    cut: TruncationRule,
    damping: float,
    recentre: Recentring | None = None,
) -> Swept:
    """Once down the chain and back. The MPS that comes out has norm 1, in the changed bases."""
    if len(tensors) == 1:
        unit = np.ones((1, 1, 1))
        # The bond to this extra site carries the trace and the rest, and is not the user's to cap.
        swept = sweep(
            [*mpo, unit[None]], [*tensors, unit], solve, TruncationRule(cut.cutoff, 2), damping
        )
        return swept._replace(tensors=[swept.tensors[0] @ swept.tensors[1][:, 0]])
    _require_room(mpo, tensors, cut.max_bond)
    rng = np.random.default_rng(0)
    tensors, count = _pinned(tensors, cut), len(tensors)
    environments = [Environment.empty()] * (count + 1)
    for site in range(count - 1):
        environments[site + 1] = environments[site].extended(tensors[site], mpo[site])
    is_capped = False
    for places in (range(count)[::-1], range(count)):
        done = idle_bonds(mpo)[::-1]
        mpo = [mirrored(op) for op in reversed(mpo)]
        idle = idle_bonds(mpo)
        tensors = [tensor.transpose(2, 1, 0) for tensor in reversed(tensors)]
        environments.reverse()
        for site in range(count - 1):
            cuts = slice(site, site + 3)
            bond = Bond.between(mpo[site], mpo[site + 1], idle[cuts], done[cuts])
            operator = PairOperator(bond, environments[site], environments[site + 2], damping)
            a, p, q, b = operator.shape
            new = solve(operator, np.tensordot(tensors[site], tensors[site + 1], 1).ravel())
            if recentre is not None:
                there, back = recentre(places[site], new.reshape(operator.shape)[0, :, 0, 0])
                new, mpo[site] = there @ new.reshape(a, p, -1), similar(mpo[site], there, back)
            matrix = new.reshape(a * p, q * b) / np.linalg.norm(new)
            basis, was_capped = _pinned_basis(matrix, cut)
            is_capped |= was_capped
            if bond.reaches_further and (room := cut.max_bond - basis.shape[1]):
                candidates = operator.outgoing(matrix, mpo[site], rng, _ENRICHMENT)
                basis = _enriched(basis, candidates, min(room, _ENRICHMENT))
            tensors[site] = basis.reshape(a, p, -1)
            tensors[site + 1] = (basis.conj().T @ matrix).reshape(-1, q, b)
            environments[site + 1] = environments[site].extended(tensors[site], mpo[site])
    tensors[-1] = tensors[-1] / np.linalg.norm(tensors[-1])
    mean, square = (layer.item() for layer in environments[-2].extended(tensors[-1], mpo[-1]))
    return Swept(tensors, mean, math.sqrt(abs(square - abs(mean) ** 2)), is_capped)


def _require_room(mpo: Sequence[np.ndarray], tensors: Sequence[np.ndarray], max_bond: int) -> None:
    dim, width = max(op.shape[1] for op in mpo), max(len(op) for op in mpo)
    bond = min(max_bond, dim * max(len(tensor) for tensor in tensors), dim ** (len(tensors) // 2))
    entries = bond**2 * (width**2 * (len(mpo) + 4 * dim) + 100 * dim**2)
    require_memory(tensors[0].itemsize * entries, f"a sweep at bond {bond}", "set a lower max_bond")


def relative_image(mpo: Sequence[np.ndarray], tensors: Sequence[np.ndarray]) -> float:
    """|G x| / |x|, by QR decompositions: the overlap <x|G† G|x> would lose half the digits."""
    mps = MPS.from_tensors(tensors)
    factor = np.ones((1, 1, 1))
    for tensor, op in zip(mps.tensors, mpo, strict=True):
        shape = (op.shape[3], tensor.shape[2])
        matrix = contract("rwa,apA,wqpW->rqWA", factor, tensor, op).reshape(-1, math.prod(shape))
        factor = np.asarray(np.linalg.qr(matrix, mode="r")).reshape(-1, *shape)
    return float(np.linalg.norm(factor))


def shifted(mpo: Sequence[np.ndarray], value: complex) -> list[np.ndarray]:
    """The MPO less a multiple of the identity."""
    flat = [op.reshape(len(op), -1, op.shape[3]).astype(complex) for op in mpo]
    identity = [np.eye(op.shape[1], dtype=complex).reshape(1, -1, 1) for op in mpo]
    summed = direct_sum([flat, [-value * identity[0], *identity[1:]]])
    return [c.reshape(len(c), *op.shape[1:3], -1) for c, op in zip(summed, mpo, strict=True)]


def size_per_site(mpo: Sequence[np.ndarray]) -> float:
    """The standard deviation of the entries' action, per site: the frequency of local change."""
    mean, square = np.ones(1), np.ones((1, 1))
    for op in mpo:
        dim = op.shape[1]
        mean = mean @ np.einsum("aiib->ab", op) / dim
        square = contract("vw,wqpW,vqpV->VW", square, op, op) / dim
    return math.sqrt(abs(square.item() - mean.item() ** 2) / len(mpo))
