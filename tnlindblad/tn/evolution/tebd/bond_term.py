"""The part of a generator that acts on two sites, and its exponential."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, convert, permute
from ...gauge import in_gauge
from ..exponential import exponential_action
from ..generator import Generator

# A gate has the square of this many entries; a larger one is applied without being formed.
LARGEST_GATE = 625
# Up to this size an exponential takes no time worth saving.
_QUICK_GATE = 64

Gate = Callable[[Array], Array]
"""Acts on the middle leg of a pair of tensors."""
Pair = tuple[complex, np.ndarray | None, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class MatrixGate:
    matrix: Array

    def __call__(self, pair: Array) -> Array:
        return self.matrix @ pair


class BondTerm:
    """For each part of a generator, a sum of c * A ⊗ B on two sites; ``None`` is the identity."""

    def __init__(
        self, generator: Generator, sites: tuple[int, int], parts: Sequence[Sequence[Pair]]
    ) -> None:
        self.dims = [generator.dims[site] for site in sites]
        self.is_zero = not any(parts)
        self.is_small = self.dims[0] * self.dims[1] <= LARGEST_GATE
        self._generator = generator
        self._gauge = None if generator.gauge is None else [generator.gauge[i] for i in sites]
        self._parts = parts

    @functools.cached_property
    def _factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each part, stacks A and B with the term as sum(A[k] ⊗ B[k])."""
        stacks = []
        first, second = (np.eye(dim) for dim in self.dims)
        for pairs in self._parts:
            left = np.array([c * (first if a is None else a) for c, a, _ in pairs], complex)
            right = np.array([second if b is None else b for _, _, b in pairs], complex)
            left, right = left.reshape(-1, *first.shape), right.reshape(-1, *second.shape)
            if self._generator.real:
                left = np.concatenate([left.real, -left.imag])
                right = np.concatenate([right.real, right.imag])
            used = left.any(axis=(1, 2)) & right.any(axis=(1, 2))
            stacks.append((left[used], right[used]))
        return stacks

    @functools.cached_property
    def _matrices(self) -> np.ndarray:
        size = self.dims[0] * self.dims[1]
        sums = np.array(
            [
                np.tensordot(a, b, (0, 0)).swapaxes(1, 2).reshape(size, size)
                for a, b in self._factors
            ]
        )
        # Terms such as Sx Sx + Sy Sy conserve a charge only through a cancellation.
        return np.asarray(sums * (abs(sums) > 1e-15 * abs(sums).max(axis=(1, 2), keepdims=True)))

    @functools.cached_property
    def _blocks(self) -> list[Any]:
        """Indices of the blocks into which a symmetry splits every gate."""
        if self._matrices.shape[1] <= _QUICK_GATE:
            return [...]
        count, labels = connected_components(self._matrices.any(axis=0), directed=False)
        return [np.ix_(labels == label, labels == label) for label in range(count)]

    @functools.cached_property
    def norms(self) -> np.ndarray:
        """For each part, its norm or a bound; a multiple of the identity commutes, so may go."""
        if self.is_small:
            unit = np.eye(self._matrices.shape[1])
            means = np.trace(self._matrices, axis1=1, axis2=2) / len(unit)
            magnitudes = abs(centred := self._matrices - means[:, None, None] * unit)
            if len(unit) > _QUICK_GATE:
                # The sums below grow with the size; and rounding must not reach the steps.
                return np.array([float(f"{x:.3g}") for x in np.linalg.norm(centred, 2, (1, 2))])
            return np.asarray(np.sqrt(magnitudes.sum(1).max(1) * magnitudes.sum(2).max(1)))
        norm: Callable[..., Array] = functools.partial(np.linalg.norm, ord=2, axis=(1, 2))
        return np.array([norm(a) @ norm(b) if len(a) else 0.0 for a, b in self._factors])

    @functools.cached_property
    def coupling(self) -> np.ndarray:
        """For each part, the rough size of what acts on both sites."""
        return np.array(
            [
                sum(
                    abs(c * abs(a).max() * abs(b).max())
                    for c, a, b in pairs
                    if a is not None and b is not None
                )
                for pairs in self._parts
            ]
        )

    def gate(self, durations: Sequence[float], plain: bool) -> Gate:
        """exp(sum of duration * part).

        ``plain`` gives it for NumPy and without the gauge, to act once on a few sites.
        """
        library = "numpy" if plain else self._generator.library
        gauge = None if plain else self._gauge
        if self.is_small:
            exponent = np.tensordot(durations, self._matrices, 1)
            if plain and len(exponent) > _QUICK_GATE:
                return functools.partial(_act_whole, exponent)
            matrix = np.zeros_like(exponent)
            for block in self._blocks:
                matrix[block] = scipy.linalg.expm(exponent[block])
            if gauge is not None:
                matrix = in_gauge(matrix, np.kron(*gauge))
            return MatrixGate(convert(matrix, library))
        left = np.concatenate([d * a for d, (a, _) in zip(durations, self._factors, strict=True)])
        right = np.concatenate([b for _, b in self._factors])
        left, right = _fewest_products(left, right)
        if gauge is not None:
            left, right = map(in_gauge, (left, right), gauge)
        return functools.partial(_act, convert(left, library), convert(right, library))


def _fewest_products(firsts: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same sum(A[k] ⊗ B[k]), with the A that share a B added up, and the other way round.

    An SVD would find fewer still, but would mix the blocks of a symmetry.
    """
    for _ in range(2):
        sums: dict[bytes, list[np.ndarray]] = {}
        for first, second in zip(firsts, seconds, strict=True):
            # Adding zero makes the bytes of -0.0 those of 0.0.
            scale = second.flat[abs(second).argmax()] or 1.0
            entry = sums.setdefault((second / scale + 0.0).tobytes(), [0 * first, second / scale])
            entry[0] = entry[0] + scale * first
        if sums:
            summed, shared = (np.array(stack) for stack in zip(*sums.values(), strict=True))
            firsts, seconds = shared, summed
    return firsts, seconds


def _act_whole(exponent: np.ndarray, pair: np.ndarray) -> Array:
    columns = pair.swapaxes(0, 1).reshape(len(exponent), -1)
    acted = exponential_action(MatrixGate(exponent), columns, 1.0, 1e-15)
    return acted.reshape(len(exponent), len(pair), -1).swapaxes(0, 1)


def _act(firsts: Array, seconds: Array, pair: Array) -> Array:
    """With the physical legs outermost, each product is two plain matrix products."""
    left, _, right = pair.shape
    dims = firsts.shape[1], seconds.shape[1]

    def apply(tensor: Array) -> Array:
        total = 0 * tensor
        for first, second in zip(firsts, seconds, strict=True):
            total += first @ (tensor.reshape(-1, dims[1]) @ second.T).reshape(tensor.shape)
        return total

    turned = permute(pair.reshape(left, *dims, right), 1, 0, 3, 2).reshape(dims[0], -1)
    acted = exponential_action(apply, turned, 1.0, 1e-14).reshape(dims[0], left, right, dims[1])
    return permute(acted, 1, 0, 3, 2).reshape(pair.shape)
