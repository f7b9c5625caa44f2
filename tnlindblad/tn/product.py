"""Sums of MPO-MPS products, compressed without ever forming them at full bond.

This is successive randomized compression (Camaño, Epperly and Tropp, arXiv:2504.06475). A sweep
from the left contracts each summand with random product vectors. A sweep from the right takes
each isometry from the QR of that sketch and projects onto it. A sweep of splits then applies the
cutoff. Legs: s sketch, w MPO bond, a MPS bond, b new bond, p in, q out; capitals on the right.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array, concatenate, like, permute
from .mps import MPS
from .truncation.svd import TruncationRule, isometry_of
from .truncation.weighted_norm import NormEnvironment, Stretch

# A bond up to this size costs the final splits less than a sketch that would narrow it first.
_WIDEST_UNSKETCHED = 16


class MPO:
    """Tensors, with the two matrix layouts that a product needs."""

    def __init__(self, tensors: Sequence[Array]) -> None:
        self.tensors = list(tensors)
        self.bonds = [tensor.shape[3] for tensor in tensors[:-1]]

    @functools.cached_property
    def by_output(self) -> list[Array]:
        """q, (W w p)"""
        return [permute(c, 1, 3, 0, 2).reshape(c.shape[1], -1) for c in self.tensors]

    @functools.cached_property
    def by_left(self) -> list[Array]:
        """(w q), (p W)"""
        return [c.reshape(c.shape[0] * c.shape[1], -1) for c in self.tensors]


class Summand(NamedTuple):
    coefficient: complex
    mpo: MPO | None
    mps: MPS


@functools.lru_cache(4096)
def _test_vectors(site: int, dim: int, count: int, locality: float) -> tuple[np.ndarray, ...]:
    """Vectors for one site, and how much of sketch row 0 to add to each row after it.

    They are seeded by the site alone, so a result never depends on what was computed before it.
    With a locality, row 0 is the environment, and the others get the covariance of that norm.
    """
    draws = np.random.default_rng([site, dim]).normal(size=(count, dim + 1))
    vectors, shares = draws[:, 1:], math.sqrt(locality**2 - 1) * draws[:, :1]
    vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True) * math.sqrt(dim)
    if locality != 1:
        vectors[0], shares[0] = np.eye(1, dim), locality - 1
    return vectors, shares


def _sketches(summand: Summand, count: int, last: int) -> list[Array]:
    """The left environments with legs s, (w a), for the sites from 1 to ``last``."""
    mpo, tensors, locality = summand.mpo, summand.mps.tensors, summand.mps.locality
    sketch = like(np.ones((count, 1)), tensors[0])
    sketches = []
    for site, tensor in enumerate(tensors[:last]):
        left, dim, right = tensor.shape
        vectors, shares = _test_vectors(site, dim, count, locality)
        vectors = like(vectors, tensor)
        if mpo is None:
            opened = (sketch @ tensor.reshape(left, -1)).reshape(count, dim, right)
            sketch = (vectors[:, None] @ opened)[:, 0]
        else:
            opened = sketch.reshape(-1, left) @ tensor.reshape(left, -1)  # (s w), (p A)
            factor = (vectors @ mpo.by_output[site]).reshape(count, mpo.bonds[site], -1)
            sketch = (factor @ opened.reshape(count, -1, right)).reshape(count, -1)  # s, (W A)
        if locality != 1:
            sketch = sketch + like(shares, tensor) * sketch[:1]
        sketches.append(sketch)
    return sketches


def _open_site(summand: Summand, site: int, right: Array) -> Array:
    """One site of a summand on its right environment A, (W B). Returns legs (w a), (q B)."""
    tensor = summand.mps.tensors[site]
    left, dim, _ = tensor.shape
    opened = tensor.reshape(left * dim, -1) @ right
    if summand.mpo is None:
        return opened.reshape(left, -1)
    matrix = summand.mpo.by_left[site]
    acted = matrix @ opened.reshape(left, matrix.shape[1], -1)  # a, (w q), B
    width = len(matrix) // dim
    return permute(acted.reshape(left, width, -1), 1, 0, 2).reshape(width * left, -1)


def _project(summands: Sequence[Summand], sizes: Sequence[int]) -> MPS:
    """The sum with its wide bonds projected onto these sizes, and its centre on the first site."""
    model = summands[0].mps.tensors
    logs = [summand.mps.log_norm for summand in summands]
    log_norm = max(logs) if math.isfinite(max(logs)) else 0.0
    one = like(np.ones((1, 1)), model[0])
    rights = [
        s.coefficient * math.exp(log - log_norm) * one
        for s, log in zip(summands, logs, strict=True)
    ]
    sketches: list[list[Array]] = []
    tensors, locality = [], summands[0].mps.locality
    environments = [NormEnvironment.at_edge(locality, len(model), one)]
    for site in range(len(model) - 1, 0, -1):
        opened = [_open_site(s, site, right) for s, right in zip(summands, rights, strict=True)]
        size, width = sizes[site - 1], opened[0].shape[1]
        stretch = Stretch(environments[-1], slice(width // model[site].shape[1]))
        is_whole = width <= max(size, _WIDEST_UNSKETCHED)
        if is_whole:
            isometry = like(np.eye(width), one)
        else:
            sketches = sketches or [_sketches(summand, max(sizes), site) for summand in summands]
            sample = sketches[0][site - 1][:size] @ opened[0]
            for sketch, part in zip(sketches[1:], opened[1:], strict=True):
                sample = sample + sketch[site - 1][:size] @ part
            sample = stretch.apply(sample.T, overwrite=True)
            if locality != 1:
                # With both environments in the projection, it changes no marginal.
                sample = concatenate([sample, stretch.reader(sample)[:, None]], 1)
            isometry = isometry_of(sample)
        projected = opened
        if not is_whole or locality != 1:
            dual = stretch.apply(isometry, transposed=True).conj()
            projected = [part @ dual for part in opened]
        bond, matrix = isometry.shape[1], stretch.undo(isometry)
        tensors.append(matrix.T.reshape(bond, model[site].shape[1], -1))
        environments.append(stretch.next_environment(matrix))
        rights = []
        for summand, part in zip(summands, projected, strict=True):
            left = len(summand.mps.tensors[site])
            rights.append(permute(part.reshape(-1, left, bond), 1, 0, 2).reshape(left, -1))
    first: Array = sum(_open_site(s, 0, right) for s, right in zip(summands, rights, strict=True))
    tensors.append(first.reshape(1, model[0].shape[1], -1))
    mps = MPS(
        tensors[::-1],
        0,
        log_norm,
        locality=locality,
        environments=[environments[0], *environments[::-1]],
    )
    mps.normalise_centre()
    return mps


def _exact_bonds(summands: Sequence[Summand]) -> list[int]:
    """Bonds at which nothing can be lost."""
    dims = [tensor.shape[1] for tensor in summands[0].mps.tensors]
    bonds = [0] * (len(dims) - 1)
    for _, mpo, mps in summands:
        for b, bond in enumerate(mps.bonds):
            bonds[b] += bond * (mpo.bonds[b] if mpo else 1)
    for b in range(len(bonds)):
        bonds[b] = min(bonds[b], dims[b] * (bonds[b - 1] if b else 1))
    for b in reversed(range(len(bonds))):
        bonds[b] = min(bonds[b], dims[b + 1] * (bonds[b + 1] if b + 1 < len(bonds) else 1))
    return bonds


def compressed_sum(
    summands: Sequence[Summand],
    cut: TruncationRule,
    expected: Sequence[int] | None = None,
    spare: float = 0.5,
) -> MPS:
    """The sum of coefficient * mpo * MPS, truncated. Its budget holds this sum's loss alone.

    The sketch starts a share ``spare`` above the ``expected`` bonds, by default those of the
    summands, and grows until the truncation leaves part of it unused.
    """
    exact = _exact_bonds(summands)
    if expected is None:
        expected = [max(bonds) for bonds in zip(*(s.mps.bonds for s in summands), strict=True)]
    while True:
        wanted = [int(min(bond, cut.max_bond) * (1 + spare)) + 6 for bond in expected]
        sizes = list(map(min, wanted, exact))
        mps = _project(summands, sizes)
        mps.compress(cut)
        crowded = [
            (size < most and bond < cut.max_bond and bond + 3 + bond * spare / 3 > size)
            or (size < min(most, int(bond * (1 + spare))) and bond == cut.max_bond)
            for size, most, bond in zip(sizes, exact, mps.bonds, strict=True)
        ]
        if not any(crowded):
            return mps
        grown = zip(expected, sizes, crowded, strict=True)
        expected = [size if full else old for old, size, full in grown]
