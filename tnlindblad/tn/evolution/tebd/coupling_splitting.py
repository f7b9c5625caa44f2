"""A splitting into the terms on single sites and all couplings at once, where those commute.

Both exponentials are exact at any strength and range. That of the sites rides on the MPO of the
couplings, so a step truncates once for each layer of couplings.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from tnlindblad.numerics.steps import same_step

from ...arrays import convert
from ...gauge import mpo_tensor_in_gauge
from ...mps import MPS
from ...product import MPO, Summand, compressed_sum
from ...truncation.svd import TruncationRule
from ..generator import Generator
from .commuting import Couplings
from .splitting import Scheme
from .windows import MOST_SITES, WINDOW_ENTRIES

# The cost of a product grows as the square of the MPO's bond from about here on, so two products
# with the root of that bond each become the cheaper way.
_LARGEST_WHOLE, _LARGEST_PART = 32, 64
_FINEST, _COARSEST = 1e-13, 1e-3
_MPOS_KEPT = 32

Tensors = list[np.ndarray]


class Cluster(NamedTuple):
    sites: list[int]
    exponent: np.ndarray
    """The couplings within, by the levels of the sites."""
    coordination: float


def _site_terms(generator: Generator) -> list[np.ndarray]:
    """For each site, a matrix for each part. Equal sites have one array."""
    stacks = [np.zeros((len(generator.parts), dim, dim), complex) for dim in generator.dims]
    for k, part in enumerate(generator.parts):
        constant = sum(coefficient for coefficient, factors in part if not factors) / len(stacks)
        for stack in stacks:
            stack[k] += constant * np.eye(stack.shape[1])
        for coefficient, ((site, matrix), *_) in (p for p in part if len(p[1]) == 1):
            stacks[site][k] += coefficient * matrix
    distinct: dict[bytes, np.ndarray] = {}
    return [distinct.setdefault(s.tobytes(), s.real if generator.real else s) for s in stacks]


class CouplingSplitting:
    # Fast terms on the sites turn most of a step's error round within a few steps.
    probed_steps = 8
    is_costly = True

    def __init__(self, generator: Generator, couplings: Couplings) -> None:
        self._generator, self._couplings = generator, couplings
        self._terms = _site_terms(generator)
        self._cache: dict[tuple[float, float], list[Tensors]] = {}
        self.settings: dict[str, Any] = {"couplings": "MPO"}

    def regauged(self, generator: Generator) -> CouplingSplitting:
        twin = copy.copy(self)
        twin._generator = generator
        return twin

    def _site_gates(self, durations: np.ndarray, sites: Sequence[int]) -> list[np.ndarray]:
        distinct = {id(self._terms[site]): self._terms[site] for site in sites}
        gates = {k: scipy.linalg.expm(np.tensordot(durations, x, 1)) for k, x in distinct.items()}
        return [gates[id(self._terms[site])] for site in sites]

    def _layers(self, scheme: Scheme, t: float, dt: float) -> Iterator[tuple[np.ndarray, float]]:
        """How long the parts act on the sites, and then the couplings; the last time not at all."""
        weights = self._generator.weights(t, dt, scheme.moments[::2])
        for row, on_sites, coupled in zip(
            weights, scheme.shares[::2], (*scheme.shares[1::2], 0.0), strict=True
        ):
            yield row * on_sites * dt, coupled * dt

    def _factors(self, couplings: Couplings, time: float, tolerance: float) -> list[Tensors]:
        if mpo := couplings.exponential(time, tolerance, _LARGEST_PART):
            return [mpo]
        return 2 * self._factors(couplings, time / 2, max(tolerance / 2, _FINEST))

    def _build(self, time: float, tolerance: float) -> list[Tensors]:
        if not self._generator.real:
            return self._factors(self._couplings, time, tolerance)
        if mpo := self._couplings.exponential(time, tolerance, _LARGEST_WHOLE):
            return [mpo]
        return [
            x for half in self._couplings.halves() for x in self._factors(half, time, tolerance)
        ]

    def _exponentials(self, time: float, tolerance: float) -> list[Tensors]:
        """MPOs whose product is the exponential of the couplings."""
        key = same_step(time), tolerance
        # Moving it to the end keeps the regular steps from being pushed out by one-off ones.
        self._cache[key] = mpos = self._cache.pop(key, None) or self._build(*key)
        if len(self._cache) > _MPOS_KEPT:
            del self._cache[next(iter(self._cache))]
        return mpos

    def apply(
        self, mps: MPS, scheme: Scheme, t: float, dt: float, cut: TruncationRule, allowed: float
    ) -> float:
        generator, sites = self._generator, range(len(self._terms))
        count = len(scheme.shares) // 2
        # No product is more exact than the cutoff that follows it.
        tolerance = max(allowed / math.sqrt(count), math.sqrt(cut.cutoff) / 10, _FINEST)
        tolerance = 10.0 ** (math.floor(2 * math.log10(min(tolerance, _COARSEST))) / 2)
        *layers, (closing, _) = self._layers(scheme, t, dt)
        mpos: list[Tensors] = []
        for durations, time in layers:
            first, *rest = self._exponentials(time, tolerance)
            gates = self._site_gates(durations, sites)
            mpos += [[gate.T @ tensor for gate, tensor in zip(gates, first, strict=True)], *rest]
        gates = self._site_gates(closing, sites)
        mpos[-1] = [
            (gate @ x.swapaxes(1, 2)).swapaxes(1, 2)
            for gate, x in zip(gates, mpos[-1], strict=True)
        ]
        for tensors in mpos:
            if generator.gauge is not None:
                tensors = list(map(mpo_tensor_in_gauge, tensors, generator.gauge))
            mpo = MPO([convert(tensor, generator.library, generator.dtype) for tensor in tensors])
            mps.become(compressed_sum([Summand(1.0, mpo, mps)], cut, spare=0.2))
        return tolerance * math.sqrt(count)

    def strongest(self, weights: np.ndarray) -> float:
        distinct = {id(stack): stack for stack in self._terms}.values()
        on_site = max(float(weights @ _spreads(stack)) for stack in distinct)
        return max(on_site, float(self._couplings.sizes.sum(axis=1).max()))

    @functools.cached_property
    def windows(self) -> list[Cluster]:
        """One of each kind: a site with its strongest partners."""
        dims, sizes = self._generator.dims, self._couplings.sizes
        distinct: dict[object, Cluster] = {}
        for centre, row in enumerate(sizes):
            sites = [centre]
            for site in np.argsort(-row.round(12), kind="stable")[: MOST_SITES - 1].tolist():
                fits = math.prod(dims[i] for i in (*sites, site)) <= WINDOW_ENTRIES
                sites += [site] if row[site] and (fits or len(sites) < 2) else []
            sites.sort()
            exponent = np.zeros([dims[site] for site in sites], complex)
            for (a, i), (b, j) in itertools.combinations(enumerate(sites), 2):
                others = tuple(axis for axis in range(len(sites)) if axis not in (a, b))
                exponent += np.expand_dims(self._couplings.table(i, j), others)
            coordination = float(row.sum() / row[sites].sum()) if row.any() else 1.0
            key = (exponent.round(12).tobytes(), *(id(self._terms[site]) for site in sites))
            if key not in distinct or distinct[key].coordination < coordination:
                distinct[key] = Cluster(sites, exponent, coordination)
        return list(distinct.values())

    def drives(self, window: Cluster) -> np.ndarray:
        return np.asarray(sum(_spreads(self._terms[site])[1:] for site in window.sites))

    def step_window(
        self, window: Cluster, vector: np.ndarray | None, scheme: Scheme, t: float, dt: float
    ) -> np.ndarray:
        """The vector is held in the couplings' eigenbasis."""
        if vector is None:
            vector = np.random.default_rng(0).normal(size=window.exponent.size)
        bases = [self._couplings.bases[site].vectors for site in window.sites]
        for durations, time in self._layers(scheme, t, dt):
            for basis, gate in zip(bases, self._site_gates(durations, window.sites), strict=True):
                vector = (basis.conj().T @ gate @ basis @ vector.reshape(len(gate), -1)).T
            vector = np.exp(time * window.exponent.ravel()) * vector.ravel()
        return vector


def _spreads(stack: np.ndarray) -> np.ndarray:
    """The norms of these matrices without their multiples of the identity, which commute."""
    unit = np.eye(stack.shape[1])
    means = np.trace(stack, axis1=1, axis2=2) / len(unit)
    return np.asarray(np.linalg.norm(stack - means[:, None, None] * unit, 2, (1, 2)))
