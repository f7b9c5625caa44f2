"""How far the levels of large sites are occupied, which decides how long a step can be.

A splitting errs most on a boson's top levels, and those are nearly empty if there are enough of
them. Since |rho_mn|^2 <= p_m p_n, the populations bound every entry of a state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...states.basis import hermitian_basis
from ...tn.mps import MPS

# A level counts as at most this many decades emptier than the next, from which a step can fill it.
_STEEPEST = 2


@dataclass(frozen=True)
class Occupation:
    """Meets ``Envelope``. In whole decades, so that a run needs few calibrations."""

    decades: tuple[tuple[int, ...], ...]
    """For each size of site, by how many decades each level is empty on all such sites."""

    def __or__(self, other: Occupation) -> Occupation:
        pairs = zip(self.decades, other.decades, strict=True)
        return Occupation(tuple(tuple(map(min, mine, theirs)) for mine, theirs in pairs))

    def matrix(self, size: int) -> np.ndarray:
        dim = math.isqrt(size)
        decades = next((row for row in self.decades if len(row) == dim), [0] * dim)
        roots, basis = 10 ** (-np.array(decades) / 2), hermitian_basis(dim).reshape(size, size)
        return np.asarray((basis.conj() * np.outer(roots, roots).ravel() @ basis.T).real / dim)


def _traces(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each site, the direction of the trace over all sites before it."""
    found = [np.ones(1)]
    for tensor in tensors[:-1]:
        vector = found[-1] @ tensor[:, 0]
        found.append(vector / (np.linalg.norm(vector) or 1.0))
    return found


def occupation_of(mps: MPS, gauge: Sequence[np.ndarray]) -> Occupation:
    tensors = mps.numpy_tensors()
    lefts, rights = _traces(tensors), _traces([tensor.T for tensor in tensors[::-1]])[::-1]
    highest: dict[int, np.ndarray] = {}
    for left, tensor, right, weights in zip(lefts, tensors, rights, gauge, strict=True):
        if (dim := math.isqrt(len(weights))) > 2:
            diagonals = hermitian_basis(dim)[:dim].diagonal(axis1=1, axis2=2).real
            sizes = abs(left @ (tensor[:, :dim] @ right) / weights[:dim] @ diagonals)
            shares = sizes / sizes.sum() if 0 < sizes.sum() < math.inf else np.ones(dim)
            highest[dim] = np.maximum(highest.get(dim, 0.0), shares)
    rows = []
    for dim, shares in highest.items():
        own = np.floor(-np.log10(np.clip(shares, 1e-300, 1))).astype(int)
        distances = abs(np.subtract.outer(np.arange(dim), np.arange(dim)))
        rows.append(tuple((own + _STEEPEST * distances).min(axis=1).tolist()))
    return Occupation(tuple(rows))
