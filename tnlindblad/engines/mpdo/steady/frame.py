"""The Lindbladian MPO in the frame in which sweeps truncate.

The frame measures each site's operators from their present means, so the MPS holds connected
correlations. A product state then has the norm of its trace, however pure it is. In the plain
frame the trace of a long chain is an exponentially small part of the norm, and drowns in the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tnlindblad.errors import ConvergenceError
from tnlindblad.methods import Truncation
from tnlindblad.states.basis import coefficients_of, string_weights
from tnlindblad.system.analysis.scales import scales_of
from tnlindblad.tn.dmrg.sweeps import LocalSolver, Swept, similar, size_per_site, sweep
from tnlindblad.tn.mpo import build_mpo
from tnlindblad.tn.truncation.svd import TruncationRule

from ...base import Problem
from ..generator import lindblad_products

Tensors = Sequence[np.ndarray]

FIRST_BOND = 16
# A stage is over once this many sweeps have not lowered the residual by this factor.
PATIENCE, _PROGRESS = 4, 0.6
# In units of the time in which a site changes. Less is unstable, and more slows the sweeps down.
DAMPING = 4.0
# Each site's decompositions leave some tens of epsilon.
_ROUNDING = 1e-14


def local_means(tensors: Tensors) -> list[np.ndarray]:
    """For each site, the expectation values of its basis operators."""
    rights = [np.ones(1)]
    for tensor in tensors[:0:-1]:
        right = tensor[:, 0] @ rights[-1]
        rights.append(right / (np.linalg.norm(right) or 1.0))
    left, found = np.ones(1), []
    for tensor, right in zip(tensors, reversed(rights), strict=True):
        values = left @ (tensor @ right)
        found.append(values / (values[0] or 1.0))
        left = left @ tensor[:, 0]
        left = left / (np.linalg.norm(left) or 1.0)
    return found


def mean_change(old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> float:
    return max(float(np.abs(a - b).max()) for a, b in zip(old, new, strict=True))


def unit_trace(tensors: Tensors) -> list[np.ndarray] | None:
    vector, scaled = np.ones(1), []
    for tensor in tensors:
        vector = vector @ tensor[:, 0]
        length = np.linalg.norm(vector) if len(vector) > 1 else vector[0]
        if not 0 < abs(length) < math.inf:
            return None
        vector = vector / length
        scaled.append(tensor / length)
    return scaled


def product_tensors(matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [coefficients_of(matrix).real[None, :, None] for matrix in matrices]


def first_bond(dims: Sequence[int]) -> int:
    """Large sites start with less, since a pair holds the square of the bond times their d⁴."""
    return max(2, min(FIRST_BOND, FIRST_BOND * 9 // max(dims) ** 2))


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


def unresolved() -> ConvergenceError:
    return ConvergenceError(
        "the slowest decay of this model is too slow beside its fastest terms for sweeps to "
        'resolve; use backend="dense" if it fits, or bring the rates closer together.'
    )


class Frame:
    def __init__(self, problem: Problem) -> None:
        self._dims = problem.chain.dims
        products = lindblad_products(problem.dynamics.parts[0])
        self.mpo = build_mpo(products, [dim**2 for dim in self._dims], real_part=True)
        self.frequency = size_per_site(self.mpo) or 1.0
        self.scales = scales_of(problem.dynamics.parts[0])
        self.rounding = _ROUNDING * self.frequency * math.sqrt(len(self._dims))
        """The least |L rho| / |rho| that sweeps reach."""
        self.gamma = problem.truncation.reweight or 1.0

    def sweep(
        self,
        tensors: Tensors,
        means: Tensors | None,
        solve: LocalSolver,
        cut: TruncationRule,
        damping: float = DAMPING,
    ) -> Swept:
        """Tensors go in and come out in the plain frame. Without ``means``, nothing is centred.

        ``damping`` is in units of 1 / frequency.
        """
        sites = range(len(self._dims))
        centres = [np.zeros(dim**2 - 1) for dim in self._dims]
        if means is not None:
            centres = [possible_means(values[1:]) for values in means]

        def bases(site: int) -> tuple[np.ndarray, np.ndarray]:
            """From the plain frame to that of the site's present centre, and back."""
            weights = string_weights(self._dims[site], self.gamma)
            identity, shift = np.eye(len(weights)), np.zeros((len(weights),) * 2)
            shift[1:, 0] = centres[site]
            return weights[:, None] * (identity - shift), (identity + shift) / weights

        def recentre(site: int, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # Small shifts on every site would multiply up to a large norm within one sweep.
            there, back = bases(site)
            values = back @ entries
            centres[site] = possible_means(values[1:] / (values[0] or 1.0))
            new_there, new_back = bases(site)
            return new_there @ back, there @ new_back

        mpo = [similar(self.mpo[site], *bases(site)) for site in sites]
        moved = [bases(site)[0] @ tensors[site] for site in sites]
        damping /= self.frequency
        swept = sweep(mpo, moved, solve, cut, damping, None if means is None else recentre)
        return swept._replace(tensors=[bases(site)[1] @ swept.tensors[site] for site in sites])


def possible_means(means: np.ndarray) -> np.ndarray:
    """A poor state can have longer means than any density matrix, which make a bad centre."""
    longest = math.sqrt(math.sqrt(len(means) + 1) - 1)
    return means / max(1.0, float(np.linalg.norm(means)) / (longest or 1.0))
