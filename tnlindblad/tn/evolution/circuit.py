"""Operators on a few sites each, applied to an MPS in as few sweeps as their order allows."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Product, like
from ..mpo import build_mpo
from ..mps import MPS
from ..product import MPO, Summand, compressed_sum
from ..truncation.svd import TruncationRule
from .tebd.bond_term import LARGEST_GATE, MatrixGate
from .tebd.layers import apply_layers


class LocalOperator(NamedTuple):
    first: int
    last: int
    matrix: np.ndarray | None
    """On one site or on two neighbours."""
    tensors: Sequence[np.ndarray] = ()
    """Otherwise, an MPO from the first site to the last."""

    def regauged(self, gauge: Sequence[np.ndarray]) -> LocalOperator:
        """For entries that have been multiplied by these weights."""
        own = gauge[self.first : self.last + 1]
        if self.matrix is None:
            pairs = zip(self.tensors, own, strict=True)
            return self._replace(tensors=[x * np.outer(g, 1 / g)[..., None] for x, g in pairs])
        weights = functools.reduce(np.kron, own)
        return self._replace(matrix=self.matrix * np.outer(weights, 1 / weights))


def span_mpo(
    products: Sequence[Product], dims: Sequence[int], first: int, last: int, real: bool = False
) -> list[np.ndarray]:
    shifted = [(c, tuple((site - first, x) for site, x in factors)) for c, factors in products]
    return build_mpo(shifted, dims[first : last + 1], real_part=real)


def local_operator(products: Sequence[Product], dims: Sequence[int], real: bool) -> LocalOperator:
    """A sum of products, or its real part."""
    sites = [site for _, factors in products for site, _ in factors] or [0]
    first, last = min(sites), max(sites)
    if last - first > 1 or (last > first and dims[first] * dims[last] > LARGEST_GATE):
        return LocalOperator(first, last, None, span_mpo(products, dims, first, last, real))
    units = {site: np.eye(dims[site]) for site in (first, last)}
    stacks = [
        np.array([dict(f).get(site, unit) for _, f in products]) for site, unit in units.items()
    ]
    stacks.append(np.ones((len(products), 1, 1)))
    weighted = np.array([c for c, _ in products], complex)[:, None, None] * stacks[0]
    matrix = np.tensordot(weighted, stacks[1], (0, 0)).swapaxes(1, 2)
    matrix = matrix.reshape(len(matrix) * matrix.shape[1], -1)
    matrix = matrix.real if real else matrix
    # A symmetry often holds only through a cancellation, and the decompositions need its zeros.
    return LocalOperator(first, last, matrix * (abs(matrix) > 1e-15 * abs(matrix).max()))


def _merged(earlier: LocalOperator, later: LocalOperator, dims: Sequence[int]) -> LocalOperator:
    first, last = min(earlier.first, later.first), max(earlier.last, later.last)

    def widened(operator: LocalOperator) -> np.ndarray:
        assert operator.matrix is not None
        before = np.eye(dims[first] if operator.first > first else 1)
        after = np.eye(dims[last] if operator.last < last else 1)
        return np.kron(np.kron(before, operator.matrix), after)

    return LocalOperator(first, last, widened(later) @ widened(earlier))


def _layers(operators: Iterable[LocalOperator], dims: Sequence[int]) -> list[list[LocalOperator]]:
    """Each as early as it can be. A matrix joins the one before it, if that covers its sites."""
    layers: list[dict[int, LocalOperator]] = []
    latest: dict[int, tuple[int, int]] = {}
    """For each site, the layer of its last operator and that one's first site."""
    for operator in operators:
        sites = range(operator.first, operator.last + 1)
        before = {latest[site] for site in sites if site in latest}
        if operator.matrix is not None and len(before) == 1:
            ((depth, first),) = before
            other = layers[depth][first]
            if other.matrix is not None and first <= operator.first and operator.last <= other.last:
                layers[depth][first] = _merged(other, operator, dims)
                continue
        depth = max((depth for depth, _ in before), default=-1) + 1
        layers += [{}] * (depth == len(layers))
        layers[depth][operator.first] = operator
        latest |= dict.fromkeys(sites, (depth, operator.first))
    return [[layer[first] for first in sorted(layer)] for layer in layers]


def apply_circuit(mps: MPS, operators: Iterable[LocalOperator], cut: TruncationRule) -> None:
    """In this order. The loss of each layer counts as that of a step."""
    dims, model = [tensor.shape[1] for tensor in mps.tensors], mps.tensors[0]
    for layer in _layers(operators, dims):
        before = mps.budget.discarded, mps.budget.capped
        matrices = {(x.first, x.last): like(x.matrix, model) for x in layer if x.matrix is not None}
        if gates := {i: MatrixGate(matrix) for (i, j), matrix in matrices.items() if j > i}:
            apply_layers(mps, [gates], cut)
        singles = [i for i, j in matrices if i == j]
        for site in singles if 2 * mps.centre < len(dims) else singles[::-1]:
            mps.move_centre(site)
            mps.tensors[site] = matrices[site, site] @ mps.tensors[site]
            mps.normalise_centre()
        if wide := [operator for operator in layer if operator.matrix is None]:
            tensors = [np.eye(dim)[None, :, :, None] for dim in dims]
            for operator in wide:
                tensors[operator.first : operator.last + 1] = operator.tensors
            mpo = MPO([like(tensor, model) for tensor in tensors])
            mps.become(compressed_sum([Summand(1.0, mpo, mps)], cut))
        mps.count_loss(cut, *before)
