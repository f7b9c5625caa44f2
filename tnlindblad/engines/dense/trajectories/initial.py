"""Exact, independent samples of an initial state as state vectors."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

from tnlindblad._resources import format_bytes, require_memory
from tnlindblad.errors import InputError
from tnlindblad.states.convert import Initial
from tnlindblad.system.analysis.symmetry import ROUNDING
from tnlindblad.system.initial import ProductState, ThermalState

from ...base import draw
from ..liouvillian.initial import eigensystems, kron_all
from ..liouvillian.sectors import (
    Edges,
    Sparse,
    edges_of,
    find_sectors,
    gershgorin,
    matrix_of,
    members,
)

# The choice between the two thermal samplers fixes the trajectories of a seed, so it must not
# depend on the machine.
_QUICK_TO_DIAGONALISE = 1024
_LARGEST_DIAGONALISED = 8192
_GOOD_ACCEPTANCE, _LEAST_ACCEPTANCE = 1e-2, 1e-4
_TRACE_SAMPLES = 4  # The acceptance is needed only roughly.


class KetSampler(ABC):
    links: tuple[Edges, ...] = ()
    """Basis states that a sample can join, which must therefore share a sector."""
    is_pure = False
    name = "exact"

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A normalised state vector."""


def _links_within(kets: np.ndarray) -> tuple[Edges]:
    sizes = np.abs(kets)
    owners, states = np.nonzero(sizes > ROUNDING * sizes.max(axis=1, keepdims=True))
    return ((sizes.argmax(axis=1)[owners], states),)


class _Mixture(KetSampler):
    def __init__(self, weights: np.ndarray, kets: np.ndarray) -> None:
        norms = np.linalg.norm(kets, axis=1)
        self._cumulative, self._kets = np.cumsum(weights * norms**2), kets / norms[:, None]
        self.links, self.is_pure = _links_within(self._kets), len(kets) == 1

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self._kets[draw(self._cumulative, rng)])


class _MixedProduct(KetSampler):
    def __init__(self, state: ProductState) -> None:
        mixtures = state.mixtures()
        self._sites = [_Mixture(*mixture) for mixture in mixtures]
        if any(np.count_nonzero(kets) > len(kets) for _, kets in mixtures):
            self.links = _links_within(kron_all(kets.any(axis=0) for _, kets in mixtures))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        kets = [site.draw(rng) for site in self._sites]
        return np.asarray(functools.reduce(np.multiply.outer, kets).ravel())


class _Eigenstates(KetSampler):
    name = "eigenstates"

    def __init__(self, exponent: Sparse, basis: list[np.ndarray]) -> None:
        self.links = (edges_of(exponent),)
        self._basis = basis
        values, self._vectors = zip(*eigensystems(exponent, basis), strict=True)
        self._firsts = np.cumsum([0, *map(len, basis)])
        exponents = np.concatenate(values)
        self._cumulative = np.cumsum(np.exp(exponents.min() - exponents))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        chosen = draw(self._cumulative, rng)
        sector = self._firsts.searchsorted(chosen, "right") - 1
        ket = np.zeros(len(self._cumulative), dtype=complex)
        ket[self._basis[sector]] = self._vectors[sector][:, chosen - self._firsts[sector]]
        return ket


class _Cooled(KetSampler):
    """Rejection sampling of exp(-A), with sparse products alone.

    With a the lowest eigenvalue, F = exp(-(A - a) / 2) has norm 1. A uniformly drawn basis state
    |i> is accepted with probability <i|F^2|i>, and the accepted F|i> mix to F^2 exactly.
    """

    name = "rejection"

    def __init__(self, exponent: Sparse, labels: np.ndarray) -> None:
        self.links = (edges_of(exponent),)
        if not exponent.data.imag.any():
            exponent = Sparse(exponent.real.copy())
        trials = np.random.default_rng(0).normal(size=(len(labels), _TRACE_SAMPLES))
        lowest = scipy.sparse.linalg.eigsh(exponent, 1, which="SA", v0=trials[:, 0], tol=1e-8)[0][0]
        # Rounded well down, so that neither its error nor its last digits matter.
        low, high = np.floor(100 * lowest - 0.1) / 100, gershgorin(exponent)[1].max()
        radius = (high - low) / 2
        orders = np.arange(int(radius + 40))
        series = (2.0 - (orders == 0)) * (-1.0) ** orders * scipy.special.ive(orders, radius / 2)
        self._series = series[: np.count_nonzero(np.abs(series) > 1e-17)]
        self._tails = np.abs(self._series)[::-1].cumsum()[::-1]
        scaled = Sparse((exponent - (low + radius) * scipy.sparse.eye_array(len(labels))) / radius)
        self._labels, self._basis = labels, members(labels)
        self._blocks = [scaled[states][:, states] for states in self._basis]
        cooled = self._filtered(scaled, trials, 0.0)
        self.acceptance = float((np.linalg.norm(cooled) / np.linalg.norm(trials)) ** 2)

    def _filtered(self, scaled: Sparse, vector: np.ndarray, least: float) -> np.ndarray:
        """F times the vector by its Chebyshev series; zero if its norm is below ``least``."""
        previous, present = vector, scaled @ vector
        total = self._series[0] * previous + self._series[1] * present
        for coefficient, tail in zip(self._series[2:], self._tails[2:], strict=True):
            if np.linalg.norm(total) + tail < least:
                return np.zeros_like(total)
            previous, present = present, 2 * (scaled @ present) - previous
            total += coefficient * present
        return np.asarray(total)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        while True:
            state, least = rng.integers(len(self._labels)), rng.random() ** 0.5
            sector = self._labels[state]
            cooled = self._filtered(
                self._blocks[sector], 1.0 * (self._basis[sector] == state), least
            )
            if (norm := np.linalg.norm(cooled)) > least:
                ket = np.zeros(len(self._labels), dtype=complex)
                ket[self._basis[sector]] = cooled / norm
                return ket


class _Levels(KetSampler):
    """The thermal state of a diagonal Hamiltonian."""

    def __init__(self, exponents: np.ndarray) -> None:
        self._cumulative = np.cumsum(np.exp(exponents.min() - exponents))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        ket = np.zeros(len(self._cumulative), dtype=complex)
        ket[draw(self._cumulative, rng)] = 1
        return ket


def _thermal_sampler(state: ThermalState) -> KetSampler:
    exponent = matrix_of(state.beta * state.hamiltonian)
    labels = find_sectors(exponent.shape[0], [edges_of(exponent)], [])
    sizes = np.bincount(labels)
    if sizes.max() == 1:
        return _Levels(exponent.diagonal().real)
    needed = 16 * int(sizes @ sizes + 3 * sizes.max() ** 2)
    what = f"diagonalising the thermal state's Hamiltonian (a block of {sizes.max():,} states)"
    if sizes.max() > _QUICK_TO_DIAGONALISE:
        cooled = _Cooled(exponent, labels)
        is_too_large = sizes.max() > _LARGEST_DIAGONALISED
        if cooled.acceptance >= (_LEAST_ACCEPTANCE if is_too_large else _GOOD_ACCEPTANCE):
            return cooled
        if is_too_large:
            raise InputError(
                f"beta = {state.beta:g} is too cold to sample by rejection, which would accept "
                f"{cooled.acceptance:.0e} of its trials, and {what} needs about "
                f'{format_bytes(needed)} and too much time; use backend="mps".'
            )
    require_memory(needed, what, 'use backend="mps"')
    return _Eigenstates(exponent, members(labels))


def sampler_of(initial: Initial) -> KetSampler:
    if isinstance(initial, ThermalState):
        return _thermal_sampler(initial)
    if not isinstance(initial, ProductState):
        return _Mixture(*initial._kets())
    mixtures = initial.mixtures()
    if any(len(kets) > 1 for _, kets in mixtures):
        return _MixedProduct(initial)
    return _Mixture(np.ones(1), kron_all(kets for _, kets in mixtures))
