"""Local quantities of X X†, for a train X with legs (left, physical, Kraus, right)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..system.operators import Operator
from ..trains.arrays import contract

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
        """The legs i and j gather the kets p and the bras q of the sites that are kept.

        i--.--a--[core ]--A
           |      k   p
        tensor    k   q
        j--'--b--[core*]--B
        """
        tensor = self._lefts[sites[0]][None, None]
        for site in range(sites[0], sites[-1]):
            core = self._cores[site]
            if site in sites:
                size, bond = len(tensor) * core.shape[1], core.shape[3]
                tensor = contract("ijba,apkA,bqkB->ipjqBA", tensor, core, core.conj())
                tensor = tensor.reshape(size, size, bond, bond)
            else:
                tensor = contract("ijba,apkA,bpkB->ijBA", tensor, core, core.conj())
        core = self._cores[sites[-1]]
        closed = core.conj() @ self._rights[sites[-1]]
        tensor = contract("ijba,apkA,bqkA->ipjq", tensor, core, closed)
        return tensor.reshape(len(tensor) * core.shape[1], -1)


def outer_core(core: np.ndarray) -> np.ndarray:
    """A core of X X† as an MPO, with the bonds of ket and bra joined."""
    outer = contract("apkA,bqkB->abpqAB", core, core.conj())
    return outer.reshape(len(core) ** 2, *outer.shape[2:4], -1)
