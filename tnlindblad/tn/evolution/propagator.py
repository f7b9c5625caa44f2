"""The Taylor series as a ready-made MPO, which pays where many MPSs take the same steps."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..arrays import Array, convert
from ..mps import LARGEST_WHOLE, MPS
from ..product import MPO
from ..truncation.svd import TruncationRule
from .generator import Generator
from .horner import horner

# Beyond this bond a propagator costs more to apply than the series that it stands for.
_PROPAGATOR_BOND = 72
_PROPAGATOR_CUT = TruncationRule(1e-24, _PROPAGATOR_BOND)
_PROPAGATORS_KEPT = 64  # Each jump brings steps of a length that never recurs.


class Propagator:
    """The series of exp(tau G) as an MPO, for every tau at once.

    An extra site in front holds the power of tau. Contracting it with (1, tau, tau^2, ...) gives
    the propagator up to a quantum jump for the price of one small product.
    """

    def __init__(self, generator: Generator) -> None:
        self._generator = generator
        self._series: dict[tuple[float, int], list[np.ndarray] | None] = {}
        self._recent: dict[tuple[float, int, float], MPO] = {}
        self._last_whole: tuple[tuple[int, float], Array] | None = None
        self.is_whole = math.prod(generator.dims) <= LARGEST_WHOLE

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        whole = np.ones((1, 1, 1))
        for tensor in self._generator.numpy_mpo([1.0]):
            size = len(whole) * tensor.shape[1]
            whole = np.einsum("abw,wqpW->aqbpW", whole, tensor).reshape(size, size, -1)
        return whole[:, :, 0]

    def matrix(self, order: int, dt: float) -> Array:
        """The propagator on all sites at once, for one that ``is_whole``."""
        if self._last_whole is None or self._last_whole[0] != (order, dt):
            total = unit = np.eye(len(self._matrix))
            for k in range(order, 0, -1):
                total = unit + dt / k * self._matrix @ total
            self._last_whole = (order, dt), convert(total, self._generator.library)
        return self._last_whole[1]

    def _build(self, longest: float, order: int) -> list[np.ndarray] | None:
        generator = self._generator
        if max(generator.dims) > 16:
            return None
        raise_power: np.ndarray = np.eye(order + 1, k=-1, dtype=generator.dtype)[None, :, :, None]
        on_operators = [
            np.einsum("wqpW,ij->wqipjW", tensor, np.eye(dim)).reshape(
                len(tensor), dim**2, dim**2, -1
            )
            for tensor, dim in zip(generator.numpy_mpo([1.0]), generator.dims, strict=True)
        ]
        mpo = MPO([raise_power, *on_operators])
        factors = [np.eye(1, order + 1), *(np.eye(dim) / dim**0.5 for dim in generator.dims)]
        tensors: list[np.ndarray] = [
            factor.reshape(1, -1, 1).astype(generator.dtype) for factor in factors
        ]
        identity = MPS(tensors, 0, sum(map(math.log, generator.dims)) / 2)
        for series in horner(mpo, identity, longest, order, _PROPAGATOR_CUT):
            if series.budget.capped:
                return None
        return series.scaled_tensors()

    def mpo(self, longest: float, order: int, dt: float) -> MPO | None:
        """The propagator for a ``dt`` up to ``longest``; ``None`` if its bond is too large."""
        key = (longest, order, dt)
        if key not in self._recent:
            if key[:2] not in self._series:
                self._series[key[:2]] = self._build(longest, order)
            if (series := self._series[key[:2]]) is None:
                return None
            start = (dt / longest) ** np.arange(order + 1) @ series[0]
            tensors = [np.tensordot(start, series[1], 1), *series[2:]]
            # This sweep costs little, and trims the bonds near the end that held the powers.
            tensors = MPS.from_tensors(tensors).scaled_tensors()
            shaped = (
                c.reshape(len(c), dim, dim, -1)
                for c, dim in zip(tensors, self._generator.dims, strict=True)
            )
            self._recent[key] = MPO([convert(tensor, self._generator.library) for tensor in shaped])
        # Moving it to the end keeps the regular step from being pushed out by one-off ones.
        self._recent[key] = mpo = self._recent.pop(key)
        if len(self._recent) > _PROPAGATORS_KEPT:
            del self._recent[next(iter(self._recent))]
        return mpo
