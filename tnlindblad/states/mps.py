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
from .basis import mps_of_matrix
from .contraction import Contractor, Tensors
from .pure import projector_tensors
from .readout.shots import Shots, from_purification
from .readout.spectra import block_spectrum, mixture_operator_spectrum

# A matrix of this size is diagonalised in about a second.
_LARGEST_SPECTRUM = 1024
# Beyond this dimension, the bonds around a block are the quicker way to its spectrum.
_LARGEST_REDUCED = 32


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

    @staticmethod
    def _overlap(bra: Tensors, ket: Tensors) -> complex:
        environment = np.ones((1, 1))
        for upper, lower in zip(bra, ket, strict=True):
            half = (environment @ lower.reshape(len(lower), -1)).reshape(-1, lower.shape[2])
            environment = upper.reshape(-1, upper.shape[2]).conj().T @ half
        return complex(environment[0, 0])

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
        own = sum(abs(self._overlap(tensors, tensors)) ** 2 for tensors in self._members)
        crossed = sum(
            abs(self._overlap(*pair)) ** 2 for pair in itertools.combinations(self._members, 2)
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
            own = projector_tensors(tensors, EXACT.cutoff)[0]
            own[0] = own[0] * abs(self._overlap(tensors, tensors)) / len(self._members)
            if total:
                bond = max(map(len, total)) + max(map(len, own))
                require_memory(
                    32 * bond**2 * sum(dim**2 for dim in self.chain.dims),
                    f"the exact MPDO of these matrix product states, of bond {bond},",
                    "compress them first, or use expect() and reduced()",
                )
            mps = MPS.from_tensors(direct_sum([total, own]) if total else own)
            mps.compress(EXACT)
            total = mps.scaled_tensors()
        return total

    def _operator_spectrum(self, cut: int) -> np.ndarray:
        if len(self._members) == 1:
            values = schmidt_values(self._members[0], cut)
            return np.outer(values, values).ravel()
        if math.prod(self.chain.dims) <= _LARGEST_SPECTRUM:
            return schmidt_values(mps_of_matrix(self.to_dense(), self.chain.dims), cut)
        if (spectrum := mixture_operator_spectrum(self._members, cut, _LARGEST_SPECTRUM)) is None:
            raise InputError(
                f"the mixture of these {len(self._members)} trajectories has over "
                f"{_LARGEST_SPECTRUM} operator Schmidt values, which would take too long; use "
                "fewer of them, or evolve."
            )
        return spectrum

    def _spectrum(self, sites: Sequence[int]) -> np.ndarray:
        if self._is_pure and math.prod(self.chain.dims[site] for site in sites) > _LARGEST_REDUCED:
            for block in (sites, sorted(set(range(len(self.chain))) - set(sites))):
                if block and block[-1] - block[0] == len(block) - 1:
                    return block_spectrum(self._members[0], block[0], block[-1])
        return super()._spectrum(sites)

    def _networks(self) -> Sequence[Contractor]:
        return [Contractor([x[:, :, None] for x in tensors]) for tensors in self._members]

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        members = rng.integers(len(self._members), size=count)
        levels = np.empty((count, len(self.chain)), int)
        for member, share in zip(*np.unique(members, return_counts=True), strict=True):
            tensors = [tensor[:, :, None] for tensor in self._members[member]]
            levels[members == member] = from_purification(tensors, bases, share, rng)[0]
        return levels, 0.0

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
