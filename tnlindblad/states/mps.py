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
from ..system.foreign import quimb_mps
from ..system.initial import require_unit
from ..system.operators import Operator
from ..trains.cores import core_arrays, cores_from, direct_sum
from ..trains.linalg import EXACT
from ..trains.measure import QuadraticMeter
from ..trains.train import Train, schmidt_values
from .base import State
from .contraction import Contractor, Cores, outer_core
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


def _overlap(bra: Cores, ket: Cores) -> complex:
    environment = np.ones((1, 1))
    for upper, lower in zip(bra, ket, strict=True):
        half = (environment @ lower.reshape(len(lower), -1)).reshape(-1, lower.shape[2])
        environment = upper.reshape(-1, upper.shape[2]).conj().T @ half
    return complex(environment[0, 0])


def _vector(cores: Cores) -> np.ndarray:
    vector = np.ones((1, 1))
    for core in cores:
        vector = (vector @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
    return vector[:, 0]


class MPSEnsemble(State):
    _kind = "mps"

    def __init__(self, chain: Chain, members: Sequence[Cores]) -> None:
        super().__init__(chain)
        self._members = list(members)

    @classmethod
    def _from_user(cls, chain: Chain, cores: Cores, what: str) -> Self:
        train = Train.from_cores(cores)
        require_unit(math.exp(train.log_norm), "norm", what)
        return cls(chain, [train.scaled_cores()])

    @classmethod
    def _joined(cls, ensembles: Sequence[Self]) -> Self:
        return cls(ensembles[0].chain, [cores for part in ensembles for cores in part._members])

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        meter = mps_meter(operators, self.chain)
        return np.asarray(np.mean([meter(cores) for cores in self._members], axis=0))

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        if len(sites) == len(self.chain):
            weights, kets = self._kets()
            return np.asarray((kets.T * weights) @ kets.conj())
        bond = max(core.shape[2] for cores in self._members for core in cores)
        size = math.prod(self.chain.dims[site] for site in sites)
        require_memory(
            16 * (size * bond) ** 2, "this reduced density matrix", "ask for fewer sites"
        )
        purifications = ([core[:, :, None] for core in cores] for cores in self._members)
        total = sum(Contractor(cores).reduced(sites) for cores in purifications)
        return np.asarray(total) / len(self._members)

    def purity(self) -> float:
        """Tr(rho^2) of this finite mixture, which is above the true value by about 1 / members."""
        own = sum(abs(_overlap(cores, cores)) ** 2 for cores in self._members)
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
        return np.full(count, 1 / count), np.array([_vector(cores) for cores in self._members])

    def _coefficients(self) -> list[np.ndarray]:
        total: list[np.ndarray] = []
        for cores in self._members:
            bond = max(c.shape[2] for c in total or cores[:1]) + 2 * max(map(len, cores)) ** 2
            require_memory(
                32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
                f"the exact MPDO of these matrix product states, of bond {bond},",
                "compress them first, or use expect() and reduced()",
            )
            train = hermitian_part([outer_core(core[:, :, None]) for core in cores])
            if total:
                train = Train.from_cores(direct_sum([total, train.scaled_cores()]))
                train.compress(EXACT)
            total = train.scaled_cores()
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
        if whole_number(trajectory, "trajectory", 0) >= len(self._members):
            raise InputError(f"trajectory must be below {len(self._members)}, got {trajectory}.")
        return quimb_mps(self._members[trajectory])

    def _scaled(self, factor: float) -> Self:
        root = math.sqrt(factor)
        return type(self)(self.chain, [[root * first, *rest] for first, *rest in self._members])

    def _arrays(self) -> dict[str, np.ndarray]:
        return core_arrays([core for cores in self._members for core in cores])

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        cores, length = cores_from(arrays), len(chain)
        return cls(chain, [cores[k : k + length] for k in range(0, len(cores), length)])
