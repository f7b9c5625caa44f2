"""A density operator as a real MPS of coefficients in the basis of ``states.basis``."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..system.chain import Chain
from ..system.initial import STATE_TOLERANCE, require_unit
from ..system.operators import Operator
from ..system.terms import Factor, Factors, level_projector
from ..tn.measure import LinearMeter
from ..tn.mps import MPS
from ..tn.tensors import log_norm, real_part, tensor_arrays, tensors_from
from ..tn.truncation.svd import EXACT
from .base import State
from .basis import (
    StringWeights,
    coefficient_tensors,
    coefficients_of,
    hermitian_basis,
    string_weights,
)
from .readout.shots import Shots, from_probability_tensors

_VISIBLE_ERROR = 1e-2


def mpdo_meter(
    operators: Sequence[Operator], chain: Chain, gamma: float = 1.0, coherence: float = 1.0
) -> LinearMeter:
    """Measures Tr(O rho) on coefficients that have been multiplied by ``string_weights``."""

    @functools.cache
    def vector(factor: Factor) -> np.ndarray:
        dim = len(factor.matrix)
        return np.asarray(
            coefficients_of(factor.matrix) / (dim * string_weights(dim, gamma, coherence))
        )

    sums = [
        [(c, tuple((site, vector(f)) for site, f in factors)) for c, factors, _ in operator._terms]
        for operator in operators
    ]
    return LinearMeter(sums, [dim**2 for dim in chain.dims])


def hermitian_part(tensors: Sequence[np.ndarray]) -> MPS:
    """The real coefficient MPS of (A + A†) / 2, for MPO tensors (left, ket, bra, right)."""
    mps = MPS.from_tensors(real_part(coefficient_tensors(tensors)))
    mps.compress(EXACT)
    return mps


class _PairNetwork:
    """The ``Network`` of an MPDO's coefficients."""

    def __init__(self, tensors: Sequence[np.ndarray]) -> None:
        self._tensors, self.edge, self._rights = tensors, np.ones((1, 1)), [np.ones(1)]
        for tensor in tensors[:0:-1]:
            self._rights.insert(0, tensor[:, 0] @ self._rights[0])

    def _transfer(self, site: int, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(coefficients_of(matrix) / len(matrix) @ self._tensors[site])

    def passed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(stack @ self._transfer(site, matrix))

    def closed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(stack @ (self._transfer(site, matrix) @ self._rights[site]))


class MPDOState(State):
    _kind = "mpdo"

    def __init__(self, chain: Chain, tensors: Sequence[np.ndarray]) -> None:
        super().__init__(chain)
        self._tensors = list(tensors)
        self._labels: Sequence[int] = range(len(chain))
        """What the user calls each site."""

    @property
    def _weights(self) -> StringWeights:
        return StringWeights(*(self.info.get(name, 1.0) for name in StringWeights._fields))

    @classmethod
    def _from_user(cls, chain: Chain, tensors: Sequence[np.ndarray], what: str) -> Self:
        """Check MPO tensors as far as is possible: deciding positivity is NP-hard."""
        hermitian = hermitian_part(tensors)
        state = cls(chain, hermitian.scaled_tensors())
        skew = hermitian_part([1j * tensors[0], *tensors[1:]])
        if skew.log_norm > hermitian.log_norm + math.log(STATE_TOLERANCE):
            raise InputError(f"{what} is not Hermitian (its trace is {state.trace():.10g}).")
        require_unit(state.trace(), "trace", what)
        return state

    def _magnification(self, factors: Factors) -> float:
        """How much more this product is in error than one on three neighbours, for the weights."""
        weights = self._weights
        local = weights.magnification(tuple((site, level_projector(2)) for site in range(3)))
        return weights.magnification(factors) / local

    def _on_sites(self, sites: Sequence[int]) -> Factors:
        return tuple((site, level_projector(self.chain.dims[site])) for site in sites)

    def _warn_if_unresolved(self, what: str, factors: Factors) -> None:
        """Weighted truncation spares local values at the expense of everything wider."""
        amplitude = math.sqrt(self.info.get("discarded", 0.0) / len(self.chain))
        if 2 * amplitude * (self._magnification(factors) - 1) > _VISIBLE_ERROR:
            sites = [self._labels[site] for site, _ in factors]
            warnings.warn(
                f"{what} spans sites {min(sites)} to {max(sites)}, and may be wholly wrong "
                "in a state whose weights gave up such quantities to keep local ones; rerun with "
                "Truncation(reweight=1).",
                AccuracyWarning,
                stacklevel=4,
            )

    def _operator_spectrum(self, cut: int) -> np.ndarray:
        self._warn_if_unresolved("the operator entropy", self._on_sites(range(len(self.chain))))
        return super()._operator_spectrum(cut)

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        products = [term.factors for op in operators for term in op._terms if term.factors]
        if products and self.info.get("discarded"):
            self._warn_if_unresolved("this observable", max(products, key=self._magnification))
        return mpdo_meter(operators, self.chain)(self._tensors)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        self._warn_if_unresolved("this density matrix", self._on_sites(sites))
        # Contracting from both ends keeps the last bond from multiplying the full matrix.
        tail = np.ones(1)
        for tensor in self._tensors[: sites[-1] : -1]:
            tail = tensor[:, 0] @ tail
        opened = np.ones((1, 1))
        for site, tensor in enumerate(self._tensors[: sites[-1] + 1]):
            tensor = tensor if site in sites else tensor[:, :1]
            tensor = tensor @ tail[:, None] if site == sites[-1] else tensor
            opened = (opened @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        dims = [self.chain.dims[site] for site in sites]
        opened = opened.reshape([dim**2 for dim in dims])
        for dim in dims:
            opened = np.tensordot(opened, hermitian_basis(dim) / dim, (0, 0))
        order = [*range(0, opened.ndim, 2), *range(1, opened.ndim, 2)]
        return opened.transpose(order).reshape(math.prod(dims), -1)

    def _networks(self) -> Sequence[_PairNetwork]:
        return [_PairNetwork(self._tensors)]

    def _correlations(self, a: Sequence[Operator], b: Sequence[Operator]) -> np.ndarray:
        if terms := (a[0] * b[-1])._terms:
            self._warn_if_unresolved(
                "this correlation matrix", terms[0].factors or self._on_sites([0])
            )
        return super()._correlations(a, b)

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        tensors = []
        for basis, tensor in zip(bases, self._tensors, strict=True):
            projectors = [coefficients_of(np.outer(ket, ket.conj())).real for ket in basis.T]
            tensors.append(np.array(projectors) / len(basis) @ tensor)
        return from_probability_tensors(tensors, count, rng)

    def _entropy(self, sites: Sequence[int], order: float) -> tuple[float, float]:
        if order != 2:
            return super()._entropy(sites, order)
        self._warn_if_unresolved("this entropy", self._on_sites(sites))
        kept = [x if site in sites else x[:, :1] for site, x in enumerate(self._tensors)]
        return sum(math.log(self.chain.dims[site]) for site in sites) - 2 * log_norm(kept), 0.0

    def purity(self) -> float:
        self._warn_if_unresolved("the purity", self._on_sites(range(len(self.chain))))
        return math.exp(
            2 * MPS.from_tensors(self._tensors).log_norm - sum(map(math.log, self.chain.dims))
        )

    def _coefficients(self) -> list[np.ndarray]:
        return list(self._tensors)

    def _scaled(self, factor: float) -> Self:
        scaled = type(self)(self.chain, [factor * self._tensors[0], *self._tensors[1:]])
        scaled.info = dict(self.info)
        return scaled

    def _arrays(self) -> dict[str, np.ndarray]:
        return tensor_arrays(self._tensors)

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(chain, tensors_from(arrays))
