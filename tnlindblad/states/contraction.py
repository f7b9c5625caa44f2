"""Local quantities of X X†, for a train X with legs (left, physical, Kraus, right)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..system.operators import Operator

Cores = Sequence[np.ndarray]


def _transferred(environment: np.ndarray, core: np.ndarray, op: np.ndarray | None) -> np.ndarray:
    """One more site of an environment with legs (bra, ket)."""
    ket = (environment @ core.reshape(len(core), -1)).reshape(len(core), core.shape[1], -1)
    ket = ket if op is None else op @ ket
    return np.asarray(core.reshape(-1, core.shape[3]).conj().T @ ket.reshape(-1, core.shape[3]))


class Contractor:
    """Expectation values and reduced density matrices, from environments made once."""

    def __init__(self, cores: Cores) -> None:
        self._cores = cores
        self._lefts, self._rights = [np.ones((1, 1))], [np.ones((1, 1))]
        for near, far in zip(cores[:-1], cores[:0:-1], strict=True):
            self._lefts.append(_transferred(self._lefts[-1], near, None))
            self._rights.append(_transferred(self._rights[-1], far.transpose(3, 1, 2, 0), None))
        self._rights.reverse()

    def expect(self, operator: Operator) -> complex:
        total = 0j
        for coefficient, factors, _ in operator._terms:
            matrices = {site: factor.matrix for site, factor in factors}
            first, last = min(matrices, default=0), max(matrices, default=0)
            environment = self._lefts[first]
            for site in range(first, last + 1):
                environment = _transferred(environment, self._cores[site], matrices.get(site))
            total += coefficient * (environment * self._rights[last]).sum()
        return total

    def reduced(self, sites: Sequence[int]) -> np.ndarray:
        # Legs (kept kets, kept bras, bra bond, ket bond).
        tensor = self._lefts[sites[0]][None, None]
        for site in range(sites[0], sites[-1] + 1):
            core = self._cores[site]
            half = np.tensordot(tensor, core, 1)  # kets, bras, bra bond, p, k, ket bond
            if site not in sites:
                tensor = np.tensordot(half, core.conj(), ([2, 3, 4], [0, 1, 2])).swapaxes(2, 3)
                continue
            size = len(tensor) * core.shape[1]
            if site == sites[-1]:
                closed = core.conj() @ self._rights[site]
                tensor = np.tensordot(half, closed, ([2, 4, 5], [0, 2, 3])).swapaxes(1, 2)
            else:
                tensor = np.tensordot(half, core.conj(), ([2, 4], [0, 2]))
                tensor = tensor.transpose(0, 2, 1, 4, 5, 3).reshape(size, size, -1, core.shape[3])
        return tensor.reshape(size, size)
