"""A locally purified density operator, rho = X X†, which is positive whatever its entries.

The cores of X have legs (left, physical, Kraus, right). Joining the middle two makes X a state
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
from ..trains.arrays import contract
from ..trains.cores import core_arrays, cores_from
from .base import State
from .contraction import Contractor, Cores, outer_core
from .mpdo import hermitian_part


class LPDOState(State):
    _kind = "lpdo"

    def __init__(self, chain: Chain, cores: Cores) -> None:
        super().__init__(chain)
        self._cores = list(cores)

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        contractor = Contractor(self._cores)
        return np.array([contractor.expect(operator) for operator in operators], dtype=complex)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        size, entries = 1, 1
        for site, core in enumerate(self._cores[: sites[-1] + 1]):
            entries = max(entries, size**2 * core.size, (size * len(core)) ** 2)
            size *= core.shape[1] if site in sites else 1
        require_memory(48 * entries, "this reduced density matrix", "ask for fewer sites")
        return Contractor(self._cores).reduced(sites)

    def purity(self) -> float:
        largest = max(core.shape[3] for core in self._cores)
        needed = 48 * largest**4 * max(self.chain.dims) ** 2
        require_memory(needed, f"the purity at bond {largest}", "use a lower max_bond")
        # One bond for each copy of rho.
        environment = np.ones((1, 1))
        for outer in map(outer_core, self._cores):
            environment = contract("ab,apqA,bqpB->AB", environment, outer, outer)
        return float(environment.real.item())

    def _coefficients(self) -> list[np.ndarray]:
        bond = 2 * max(core.shape[3] for core in self._cores) ** 2
        require_memory(
            32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
            f"the exact MPDO of this purified state, of bond {bond},",
            "use a lower max_bond, or ask for expect() and reduced()",
        )
        return hermitian_part([outer_core(core) for core in self._cores]).scaled_cores()

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, [math.sqrt(factor) * self._cores[0], *self._cores[1:]])

    def _arrays(self) -> dict[str, np.ndarray]:
        return core_arrays(self._cores)

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(chain, cores_from(arrays))
