"""The jumps of each site, acting alone, as Kraus operators."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._resources import require_memory
from ...errors import InputError
from ...system.dynamics import Part, superoperator
from ...system.operators import Operator

REMEDY = 'use backend="mpdo" or "dense"'
_REMEMBERED = 64


def _site_matrix(jump: Operator) -> tuple[int, np.ndarray]:
    sites = sorted({site for term in jump._terms for site, _ in term.factors})
    if len(sites) > 1:
        raise InputError(
            f'backend="lpdo" takes jumps on single sites, but {jump._text()} acts from site '
            f"{sites[0]} to site {sites[-1]} (a fermion's operator brings its string along); "
            f"{REMEDY}."
        )
    site = sites[0] if sites else 0
    identity = np.eye(jump.chain.dims[site], dtype=complex)
    matrices = (
        c * (factors[0][1].matrix if factors else identity) for c, factors, _ in jump._terms
    )
    return site, sum(matrices, 0 * identity)


class KrausChannels:
    def __init__(self, parts: Sequence[Part]) -> None:
        dims = parts[0].hamiltonian.chain.dims
        needed = 32 * len(parts) * sum(dim**4 for dim in dims)
        require_memory(needed, f"an LPDO with a site of dimension {max(dims)}", REMEDY)
        # For each site that has jumps, the superoperator of each part.
        self._dissipators: dict[int, np.ndarray] = {}
        self._made: dict[bytes, dict[int, np.ndarray]] = {}
        for index, part in enumerate(parts):
            for site, jump in map(_site_matrix, part.jumps):
                if site not in self._dissipators:
                    self._dissipators[site] = np.zeros((len(parts), jump.size, jump.size), complex)
                self._dissipators[site][index] += superoperator(0 * jump, [jump])
        stacks = self._dissipators.values()
        self._norms = np.array([np.linalg.norm(stack, 2, (1, 2)) for stack in stacks])

    def fastest_rate(self, weights: np.ndarray) -> float:
        """That of any one site, at weights of the parts up to these."""
        return float((self._norms @ weights).max())

    def kraus_operators(self, durations: np.ndarray) -> dict[int, np.ndarray]:
        """By site, with legs (index, out, in), for each part acting for its duration."""
        if (key := durations.tobytes()) not in self._made:
            if len(self._made) > _REMEMBERED:
                self._made.clear()
            self._made[key] = {
                site: _kraus(np.tensordot(durations, stack, 1))
                for site, stack in self._dissipators.items()
            }
        return self._made[key]


def _kraus(exponent: np.ndarray) -> np.ndarray:
    dim = round(len(exponent) ** 0.5)
    choi = scipy.linalg.expm(exponent).reshape((dim,) * 4).swapaxes(1, 2).reshape(dim**2, -1)
    # Row by row, so that the exact zeros which show a symmetry survive: a Cholesky factorisation.
    operators = []
    while (weights := choi.diagonal().real).max() > 1e-15 * dim:
        column = choi[:, weights.argmax()] / weights.max() ** 0.5
        operators.append(column.reshape(dim, dim))
        choi = choi - np.outer(column, column.conj())
    return np.array(operators)
