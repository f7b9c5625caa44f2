"""The Lindbladian MPO in the frame in which sweeps truncate.

The frame measures each site's operators from their present means, so the train holds connected
correlations. A product state then has the norm of its trace, however pure it is. In the plain
frame the trace of a long chain is an exponentially small part of the norm, and drowns in the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...methods import Truncation
from ...states.basis import coefficients_of, string_weights
from ...trains.builder import build_mpo
from ...trains.linalg import Cut
from ...trains.sweeps import LocalSolver, Swept, size_per_site, sweep
from ..base import Problem
from .generator import lindblad_products

Cores = Sequence[np.ndarray]

FIRST_BOND = 16
# A stage is over once this many sweeps have not lowered the residual by this factor.
PATIENCE, _PROGRESS = 4, 0.6
# In units of the time in which a site changes. Less is unstable, and more slows the sweeps down.
_DAMPING = 4.0


def local_means(cores: Cores) -> list[np.ndarray]:
    """For each site, the expectation values of its basis operators."""
    rights = [np.ones(1)]
    for core in cores[:0:-1]:
        right = core[:, 0] @ rights[-1]
        rights.append(right / (np.linalg.norm(right) or 1.0))
    left, found = np.ones(1), []
    for core, right in zip(cores, reversed(rights), strict=True):
        values = left @ (core @ right)
        found.append(values / (values[0] or 1.0))
        left = left @ core[:, 0]
        left = left / (np.linalg.norm(left) or 1.0)
    return found


def mean_change(old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> float:
    return max(float(np.abs(a - b).max()) for a, b in zip(old, new, strict=True))


def product_cores(matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [coefficients_of(matrix).real[None, :, None] for matrix in matrices]


def next_bond(bond: int) -> int:
    """16, 24, 32, 48, 64, 96, ..."""
    power = 1 << (bond.bit_length() - 1)
    return power * 3 // 2 if bond < power * 3 // 2 else 2 * power


def has_stalled(residuals: Sequence[float]) -> bool:
    if len(residuals) <= PATIENCE:
        return False
    return min(residuals[-PATIENCE:]) >= _PROGRESS * min(residuals[:-PATIENCE])


def finest_cutoff(truncation: Truncation, accuracy: float) -> float:
    """A cutoff is on squares, so the default one would hold the residual above about 1e-7."""
    if truncation.cutoff != Truncation().cutoff:
        return truncation.cutoff
    return max(min(truncation.cutoff, (1e-2 * accuracy) ** 2), 1e-30)


class Frame:
    def __init__(self, problem: Problem) -> None:
        self._dims = problem.chain.dims
        products = lindblad_products(problem.dynamics.parts[0])
        self.mpo = build_mpo(products, [dim**2 for dim in self._dims], real_part=True)
        self.frequency = size_per_site(self.mpo) or 1.0
        self.gamma = problem.truncation.reweight or 1.0

    def sweep(
        self, cores: Cores, means: Cores | None, solve: LocalSolver, cut: Cut, caution: float = 1.0
    ) -> Swept:
        """Cores go in and come out in the plain frame; ``caution`` scales the damping."""
        forward, backward = [], []
        for site, dim in enumerate(self._dims):
            shift = np.zeros((dim**2, dim**2))
            if means is not None:
                # A poor state can have means that no density matrix has.
                excess = np.linalg.norm(means[site][1:]) / math.sqrt(dim - 1)
                shift[1:, 0] = means[site][1:] / max(1.0, excess)
            weights = string_weights(dim, self.gamma)
            forward.append(weights[:, None] * (np.eye(dim**2) - shift))
            backward.append((np.eye(dim**2) + shift) / weights)
        mpo = [
            np.moveaxis(there @ np.moveaxis(op, 3, 1) @ back, 1, 3)
            for there, op, back in zip(forward, self.mpo, backward, strict=True)
        ]
        moved = [there @ core for there, core in zip(forward, cores, strict=True)]
        swept = sweep(mpo, moved, solve, cut, caution * _DAMPING / self.frequency)
        plain = [back @ core for back, core in zip(backward, swept.cores, strict=True)]
        return swept._replace(cores=plain)
