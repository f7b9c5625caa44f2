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
from ..trains.cores import core_arrays, cores_from
from .base import State
from .contraction import Contractor, Cores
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
        # Legs (ket, bra) of one copy of rho, then of the other.
        environment = np.ones((1, 1, 1, 1))
        for core in self._cores:
            outer = np.tensordot(core, core.conj(), (2, 2))  # a, p, A, b, q, B
            half = np.tensordot(environment, outer, ([0, 1], [0, 3]))  # c, d, p, A, q, B
            environment = np.tensordot(half, outer, ([0, 1, 2, 4], [0, 3, 4, 1]))
        return float(environment.real.item())

    def _coefficients(self) -> list[np.ndarray]:
        bond = 2 * max(core.shape[3] for core in self._cores) ** 2
        require_memory(
            32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
            f"the exact MPDO of this purified state, of bond {bond},",
            "use a lower max_bond, or ask for expect() and reduced()",
        )
        outers = [
            np.tensordot(core, core.conj(), (2, 2))
            .transpose(0, 3, 1, 4, 2, 5)
            .reshape(len(core) ** 2, dim, dim, -1)
            for core, dim in zip(self._cores, self.chain.dims, strict=True)
        ]
        return hermitian_part(outers).scaled_cores()

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, [math.sqrt(factor) * self._cores[0], *self._cores[1:]])

    def _arrays(self) -> dict[str, np.ndarray]:
        return core_arrays(self._cores)

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(chain, cores_from(arrays))
