"""Local quantities of X X†, for an MPS X with legs (left, physical, Kraus, right)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..system.operators import Operator
from ..tn.arrays import contract

Tensors = Sequence[np.ndarray]


def _transferred(environment: np.ndarray, tensor: np.ndarray, op: np.ndarray | None) -> np.ndarray:
    """One more site of an environment with legs (bra, ket)."""
    ket = (environment @ tensor.reshape(len(tensor), -1)).reshape(len(tensor), tensor.shape[1], -1)
    ket = ket if op is None else op @ ket
    return np.asarray(
        tensor.reshape(-1, tensor.shape[3]).conj().T @ ket.reshape(-1, tensor.shape[3])
    )


class Contractor:
    """Expectation values and reduced density matrices, from environments made once."""

    def __init__(self, tensors: Tensors) -> None:
        self._tensors = tensors
        self._lefts, self._rights = [np.ones((1, 1))], [np.ones((1, 1))]
        for near, far in zip(tensors[:-1], tensors[:0:-1], strict=True):
            self._lefts.append(_transferred(self._lefts[-1], near, None))
            self._rights.append(_transferred(self._rights[-1], far.transpose(3, 1, 2, 0), None))
        self._rights.reverse()
        self.edge = np.ones((1, 1, 1))

    def passed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
        tensor = self._tensors[site]
        acted = (matrix @ tensor.reshape(*tensor.shape[:2], -1)).reshape(len(tensor), -1)
        kets = (stack.reshape(-1, len(tensor)) @ acted).reshape(len(stack), -1, tensor.shape[3])
        return np.asarray(tensor.reshape(-1, tensor.shape[3]).conj().T @ kets)

    def closed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
        right = _transferred(self._rights[site], self._tensors[site].transpose(3, 1, 2, 0), matrix)
        return np.asarray(stack.reshape(len(stack), -1) @ right.ravel())

    def expect(self, operator: Operator) -> complex:
        total = 0j
        for coefficient, factors, _ in operator._terms:
            matrices = {site: factor.matrix for site, factor in factors}
            first, last = min(matrices, default=0), max(matrices, default=0)
            environment = self._lefts[first]
            for site in range(first, last + 1):
                environment = _transferred(environment, self._tensors[site], matrices.get(site))
            total += coefficient * (environment * self._rights[last]).sum()
        return total

    def reduced(self, sites: Sequence[int]) -> np.ndarray:
        """The legs i and j gather the kets p and the bras q of the sites that are kept.

        i--.--a--[tensor ]--A
           |       k   p
        opened     k   q
        j--'--b--[tensor*]--B
        """
        opened = self._lefts[sites[0]][None, None]
        for site in range(sites[0], sites[-1]):
            tensor = self._tensors[site]
            if site in sites:
                size, bond = len(opened) * tensor.shape[1], tensor.shape[3]
                opened = contract("ijba,apkA,bqkB->ipjqBA", opened, tensor, tensor.conj())
                opened = opened.reshape(size, size, bond, bond)
            else:
                opened = contract("ijba,apkA,bpkB->ijBA", opened, tensor, tensor.conj())
        tensor = self._tensors[sites[-1]]
        closed = tensor.conj() @ self._rights[sites[-1]]
        opened = contract("ijba,apkA,bqkA->ipjq", opened, tensor, closed)
        return opened.reshape(len(opened) * tensor.shape[1], -1)


def outer_tensor(tensor: np.ndarray) -> np.ndarray:
    """A tensor of X X† as an MPO, with the bonds of ket and bra joined."""
    outer = contract("apkA,bqkB->abpqAB", tensor, tensor.conj())
    return outer.reshape(len(tensor) ** 2, *outer.shape[2:4], -1)
