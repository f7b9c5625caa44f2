"""An equal mixture of matrix product states; with one member, a pure state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._checks import whole_number
from .._resources import require_memory
from ..errors import InputError
from ..system.chain import Chain
from ..system.initial import require_unit
from ..system.operators import Operator
from ..tn.measure import QuadraticMeter
from ..tn.mps import MPS, schmidt_values
from ..tn.tensors import direct_sum, tensor_arrays, tensors_from
from ..tn.to_quimb import quimb_mps
from ..tn.truncation.svd import EXACT
from .base import State
from .contraction import Contractor, Tensors, outer_tensor
from .mpdo import hermitian_part


def mps_meter(operators: Sequence[Operator], chain: Chain) -> QuadraticMeter:
    shared: dict[Any, np.ndarray] = {}
    sums = [
        [
            (c, tuple((site, shared.setdefault(f, f.matrix)) for site, f in factors))
            for c, factors, _ in operator._terms
        ]
        for operator in operators
    ]
    return QuadraticMeter(sums, chain.dims)


def _overlap(bra: Tensors, ket: Tensors) -> complex:
    environment = np.ones((1, 1))
    for upper, lower in zip(bra, ket, strict=True):
        half = (environment @ lower.reshape(len(lower), -1)).reshape(-1, lower.shape[2])
        environment = upper.reshape(-1, upper.shape[2]).conj().T @ half
    return complex(environment[0, 0])


def _vector(tensors: Tensors) -> np.ndarray:
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = (vector @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    return vector[:, 0]


class MPSEnsemble(State):
    _kind = "mps"

    def __init__(self, chain: Chain, members: Sequence[Tensors]) -> None:
        super().__init__(chain)
        self._members = list(members)

    @classmethod
    def _from_user(cls, chain: Chain, tensors: Tensors, what: str) -> Self:
        mps = MPS.from_tensors(tensors)
        require_unit(math.exp(mps.log_norm), "norm", what)
        return cls(chain, [mps.scaled_tensors()])

    @classmethod
    def _joined(cls, ensembles: Sequence[Self]) -> Self:
        return cls(ensembles[0].chain, [tensors for part in ensembles for tensors in part._members])

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        meter = mps_meter(operators, self.chain)
        return np.asarray(np.mean([meter(tensors) for tensors in self._members], axis=0))

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        if len(sites) == len(self.chain):
            weights, kets = self._kets()
            return np.asarray((kets.T * weights) @ kets.conj())
        bond = max(tensor.shape[2] for tensors in self._members for tensor in tensors)
        size = math.prod(self.chain.dims[site] for site in sites)
        require_memory(
            16 * (size * bond) ** 2, "this reduced density matrix", "ask for fewer sites"
        )
        purifications = ([tensor[:, :, None] for tensor in tensors] for tensors in self._members)
        total = sum(Contractor(tensors).reduced(sites) for tensors in purifications)
        return np.asarray(total) / len(self._members)

    def purity(self) -> float:
        """Tr(rho^2) of this finite mixture, which is above the true value by about 1 / members."""
        own = sum(abs(_overlap(tensors, tensors)) ** 2 for tensors in self._members)
        crossed = sum(
            abs(_overlap(*pair)) ** 2 for pair in itertools.combinations(self._members, 2)
        )
        return (own + 2 * crossed) / len(self._members) ** 2

    def _kets(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._members)
        what = f"{count} state vectors on {len(self.chain)} sites"
        require_memory(
            32 * count * math.prod(self.chain.dims), what, "use a tensor-network backend"
        )
        return np.full(count, 1 / count), np.array([_vector(tensors) for tensors in self._members])

    def _coefficients(self) -> list[np.ndarray]:
        total: list[np.ndarray] = []
        for tensors in self._members:
            bond = max(c.shape[2] for c in total or tensors[:1]) + 2 * max(map(len, tensors)) ** 2
            require_memory(
                32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
                f"the exact MPDO of these matrix product states, of bond {bond},",
                "compress them first, or use expect() and reduced()",
            )
            mps = hermitian_part([outer_tensor(tensor[:, :, None]) for tensor in tensors])
            if total:
                mps = MPS.from_tensors(direct_sum([total, mps.scaled_tensors()]))
                mps.compress(EXACT)
            total = mps.scaled_tensors()
        return [total[0] / len(self._members), *total[1:]]

    def _operator_spectrum(self, cut: int) -> np.ndarray:
        if len(self._members) > 1:
            return super()._operator_spectrum(cut)
        values = schmidt_values(self._members[0], cut)
        return np.outer(values, values).ravel()

    def to_quimb(self, trajectory: int | None = None) -> Any:
        """The density operator as a quimb MPO, or one ``trajectory`` as a quimb MPS."""
        if trajectory is None:
            return super().to_quimb()
        return quimb_mps(self._members[self._checked_trajectory(trajectory)])

    def _checked_trajectory(self, trajectory: int) -> int:
        if whole_number(trajectory, "trajectory", 0) >= len(self._members):
            raise InputError(f"trajectory must be below {len(self._members)}, got {trajectory}.")
        return trajectory

    def _picked(self, members: np.ndarray) -> Self:
        return type(self)(self.chain, [self._members[k] for k in members])

    def _scaled(self, factor: float) -> Self:
        root = math.sqrt(factor)
        return type(self)(self.chain, [[root * first, *rest] for first, *rest in self._members])

    def _arrays(self) -> dict[str, np.ndarray]:
        return tensor_arrays([tensor for tensors in self._members for tensor in tensors])

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        tensors, length = tensors_from(arrays), len(chain)
        return cls(chain, [tensors[k : k + length] for k in range(0, len(tensors), length)])
