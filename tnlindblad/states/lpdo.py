"""A locally purified density operator, rho = X X†, which is positive whatever its entries.

The tensors of X have legs (left, physical, Kraus, right). Joining the middle two makes X a state
vector, of the chain together with one ancilla per site.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from .._resources import require_memory
from ..system.chain import Chain
from ..system.operators import Operator
from ..tn.arrays import contract
from ..tn.tensors import tensor_arrays, tensors_from
from .base import State
from .contraction import Contractor, Tensors, outer_tensor
from .mpdo import hermitian_part
from .readout.shots import Shots, from_purification


class LPDOState(State):
    _kind = "lpdo"

    def __init__(self, chain: Chain, tensors: Tensors) -> None:
        super().__init__(chain)
        self._tensors = list(tensors)

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        contractor = Contractor(self._tensors)
        return np.array([contractor.expect(operator) for operator in operators], dtype=complex)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        size, entries = 1, 1
        for site, tensor in enumerate(self._tensors[: sites[-1] + 1]):
            entries = max(entries, size**2 * tensor.size, (size * len(tensor)) ** 2)
            size *= tensor.shape[1] if site in sites else 1
        require_memory(48 * entries, "this reduced density matrix", "ask for fewer sites")
        return Contractor(self._tensors).reduced(sites)

    def _networks(self) -> Sequence[Contractor]:
        return [Contractor(self._tensors)]

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        return from_purification(self._tensors, bases, count, rng)

    def purity(self) -> float:
        largest = max(tensor.shape[3] for tensor in self._tensors)
        needed = 48 * largest**4 * max(self.chain.dims) ** 2
        require_memory(needed, f"the purity at bond {largest}", "use a lower max_bond")
        # One bond for each copy of rho.
        environment = np.ones((1, 1))
        for outer in map(outer_tensor, self._tensors):
            environment = contract("ab,apqA,bqpB->AB", environment, outer, outer)
        return float(environment.real.item())

    def _coefficients(self) -> list[np.ndarray]:
        bond = 2 * max(tensor.shape[3] for tensor in self._tensors) ** 2
        require_memory(
            32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
            f"the exact MPDO of this purified state, of bond {bond},",
            "use a lower max_bond, or ask for expect() and reduced()",
        )
        return hermitian_part([outer_tensor(tensor) for tensor in self._tensors]).scaled_tensors()

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, [math.sqrt(factor) * self._tensors[0], *self._tensors[1:]])

    def _arrays(self) -> dict[str, np.ndarray]:
        return tensor_arrays(self._tensors)

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(chain, tensors_from(arrays))
