"""The right-hand side of dx/dt = G(t) x, and how large it is."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.schedule import Schedule
from ..arrays import Product, convert
from ..gauge import mpo_tensor_in_gauge
from ..mpo import ROUNDING, Blueprint, assemble, blueprint, compressed
from ..mps import MPS
from ..product import MPO, Summand, compressed_sum
from ..swaps import Grading
from ..truncation.svd import TruncationRule
from .pairs import Pairing, pairing

_POWER_ITERATIONS = 6  # Each gains about one site's worth of the norm.
_COARSEST = 1e-3  # Beyond this, the weakest couplings would go altogether.
NORM_MARGIN = 1.15  # Power iteration comes from below.


@dataclass(frozen=True, eq=False)
class Generator:
    """G(t) = parts[0] + sum over k of schedule(t)[k] * parts[k + 1], each a sum of products."""

    dims: Sequence[int]
    parts: Sequence[Sequence[Product]]
    schedule: Schedule | None = None
    real: bool = False
    """G is the real part of the sums, and acts on real MPSs."""
    gauge: Sequence[np.ndarray] | None = None
    """Per site, the weights or the matrix by which the MPS's entries have been multiplied."""
    grading: Grading | None = None
    """Where the products may have Jordan-Wigner strings, the parities that those read."""
    library: str = "numpy"
    tolerance: float = ROUNDING
    """How far the MPO may be compressed, as for ``build_mpo``."""

    @property
    def dtype(self) -> type:
        return float if self.real else complex

    @functools.cached_property
    def is_nearest_neighbour(self) -> bool:
        return all(f[-1][0] - f[0][0] <= 1 for part in self.parts for _, f in part if f)

    @functools.cached_property
    def pairing(self) -> Pairing:
        return pairing([p for part in self.parts for p in part], self.dims, self.grading)

    def regauged(self, gauge: Sequence[np.ndarray]) -> Generator:
        """The same in another gauge, with all that is known of it so far."""
        twin = copy.copy(self)
        vars(twin).update(gauge=gauge, _last_mpo={}, _coarser={})
        return twin

    @functools.cached_property
    def _coarser(self) -> dict[int, Generator]:
        return {}

    def coarsened(self, tolerance: float) -> Generator:
        """With its MPO compressed by up to this much, where that makes it smaller."""
        digits = math.ceil(-math.log10(min(tolerance, _COARSEST)))
        if 10.0**-digits <= self.tolerance:
            return self
        if digits not in self._coarser:
            twin = dataclasses.replace(self, tolerance=10.0**-digits)
            vars(twin)["_automata"] = self._automata
            is_smaller = twin.mpo_settings["mpo_bond"] < self.mpo_settings["mpo_bond"]
            self._coarser[digits] = twin if is_smaller else self
        return self._coarser[digits]

    def piece(self, t: float) -> int:
        return 0 if self.schedule is None else self.schedule.piece(t)

    def starts_piece(self, t: float, piece: int) -> bool:
        return self.schedule is not None and t == self.schedule.edges[piece]

    def weights(self, start: float, step: float, fractions: Sequence[float]) -> np.ndarray:
        """The weights of the parts along a step, with axes (fraction, part)."""
        table = np.ones((len(fractions), len(self.parts)))
        if self.schedule is not None:
            table[:, 1:] = self.schedule.sample(start, step, np.array(fractions))
        return table

    def largest_weights(self, piece: int) -> np.ndarray:
        return np.append(1.0, [] if self.schedule is None else self.schedule.largest[piece])

    @property
    def peak_weights(self) -> np.ndarray:
        return np.append(1.0, [] if self.schedule is None else self.schedule.largest.max(axis=0))

    def is_flat(self, piece: int) -> bool:
        return self.schedule is None or self.schedule.is_flat(piece)

    @functools.cached_property
    def _automata(self) -> list[Blueprint]:
        return [blueprint(part, self.dims, self.real) for part in self.parts]

    @functools.cached_property
    def _blueprints(self) -> list[Blueprint]:
        return [compressed(automaton, self.tolerance) for automaton in self._automata]

    @functools.cached_property
    def mpo_settings(self) -> dict[str, float]:
        tensors = assemble(self._blueprints, self.largest_weights(0).tolist(), self.dims)
        return {"mpo_bond": max(map(len, tensors)), "mpo_tolerance": self.tolerance}

    @functools.cached_property
    def _last_mpo(self) -> dict[tuple[float, ...], MPO]:
        return {}

    def numpy_mpo(self, weights: Sequence[float]) -> list[np.ndarray]:
        tensors = assemble(self._blueprints, weights, self.dims)
        if self.gauge is None:
            return tensors
        return list(map(mpo_tensor_in_gauge, tensors, self.gauge))

    def mpo(self, weights: Iterable[float]) -> MPO:
        key = tuple(weights)
        if key not in self._last_mpo:
            self._last_mpo.clear()
            self._last_mpo[key] = MPO(
                [convert(tensor, self.library) for tensor in self.numpy_mpo(key)]
            )
        return self._last_mpo[key]

    @functools.cached_property
    def _strengths(self) -> tuple[np.ndarray, np.ndarray]:
        """For each part, the sum of the norms of its products: in all, and by site touched."""
        norms: dict[int, float] = {}
        totals, by_site = np.zeros(len(self.parts)), np.zeros((len(self.parts), len(self.dims)))
        for k, part in enumerate(self.parts):
            for coefficient, factors in part:
                strength = abs(coefficient.real if self.real and not factors else coefficient)
                for _, matrix in factors:
                    if id(matrix) not in norms:
                        norms[id(matrix)] = float(np.linalg.norm(matrix, 2))
                    strength *= norms[id(matrix)]
                totals[k] += strength
                by_site[k] += 0 if factors else strength / len(self.dims)
                for site, _ in factors:
                    by_site[k, site] += strength
        return totals, by_site

    @property
    def norms_by_site(self) -> np.ndarray:
        """For each part, a bound on the terms that touch each site."""
        return self._strengths[1]

    def local_norm(self, piece: int) -> float:
        return float((self.largest_weights(piece) @ self._strengths[1]).max())

    @functools.cached_property
    def _norms(self) -> np.ndarray:
        """Estimates of the parts' norms, without the gauge.

        The triangle inequality overshoots by a factor of two or three, which would cost as much
        time. Power iteration falls short on long chains. Each covers the other's weakness.
        """
        found = []
        for part, bound in zip(self._blueprints, self._strengths[0], strict=True):
            iterated = _iterated_norm(assemble([part], [1.0], self.dims)) if bound else 0.0
            found.append(min(bound, max(NORM_MARGIN * iterated, bound / 2.5)))
        return np.array(found)

    @functools.cached_property
    def _norm_by_piece(self) -> dict[int, float]:
        return {}

    def norm(self, piece: int) -> float:
        if piece not in self._norm_by_piece:
            self._norm_by_piece[piece] = float(self.largest_weights(piece) @ self._norms)
        return self._norm_by_piece[piece]

    def largest_norm(self, piece: int) -> float:
        """What an MPS at the very edge of the spectrum may feel.

        Each power iteration gains about one site's worth of it, so ``norm`` finds it on few sites.
        """
        if len(self.dims) <= 2 * _POWER_ITERATIONS:
            return self.norm(piece)
        return float(self.largest_weights(piece) @ self._strengths[0])


def _iterated_norm(tensors: Sequence[np.ndarray]) -> float:
    forward, backward = MPO(tensors), MPO([tensor.conj().swapaxes(1, 2) for tensor in tensors])
    rng = np.random.default_rng(0)
    mps = MPS.from_tensors([rng.normal(size=(1, c.shape[1], 1)).astype(c.dtype) for c in tensors])
    largest = 0.0
    for mpo in (forward, backward) * _POWER_ITERATIONS:
        mps.log_norm = 0.0
        mps = compressed_sum([Summand(1.0, mpo, mps)], TruncationRule(1e-6, 6, keep_norm=True))
        largest = max(largest, math.exp(mps.log_norm))
    return largest
