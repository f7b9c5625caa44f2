"""A nearest-neighbour generator as one term per bond, and the exponentials of those terms."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, convert
from .exponential import exponential_action
from .generator import Generator
from .splitting import Scheme

# A gate has the square of this many entries; a larger one is applied without being formed.
_LARGEST_GATE = 625
# Up to this size an exponential takes no time worth saving.
_QUICK_GATE = 64
_CACHED_BYTES = 2**28
_CACHED_GATES = 4096

Gate = Callable[[Array], Array]
"""Acts on the middle leg of a pair of tensors."""
_Pair = tuple[complex, np.ndarray | None, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class MatrixGate:
    matrix: Array

    def __call__(self, pair: Array) -> Array:
        return self.matrix @ pair


class BondTerm:
    """For each part of a generator, a sum of c * A ⊗ B on two sites; ``None`` is the identity."""

    def __init__(self, generator: Generator, bond: int, parts: Sequence[Sequence[_Pair]]) -> None:
        self.dims = generator.dims[bond : bond + 2]
        self.is_zero = not any(parts)
        self.is_small = self.dims[0] * self.dims[1] <= _LARGEST_GATE
        self._generator = generator
        self._gauge = None if generator.gauge is None else generator.gauge[bond : bond + 2]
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
        """For each part, a bound on its norm; a multiple of the identity commutes, so may go."""
        if self.is_small:
            unit = np.eye(self._matrices.shape[1])
            means = np.trace(self._matrices, axis1=1, axis2=2) / len(unit)
            magnitudes = abs(self._matrices - means[:, None, None] * unit)
            return np.asarray(np.sqrt(magnitudes.sum(1).max(1) * magnitudes.sum(2).max(1)))
        norm: Callable[..., Array] = functools.partial(np.linalg.norm, ord=2, axis=(1, 2))
        return np.array([norm(a) @ norm(b) if len(a) else 0.0 for a, b in self._factors])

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
                weights = np.kron(*gauge)
                matrix *= np.outer(weights, 1 / weights)
            return MatrixGate(convert(matrix, library))
        left = np.concatenate([d * a for d, (a, _) in zip(durations, self._factors, strict=True)])
        right = np.concatenate([b for _, b in self._factors])
        if gauge is not None:
            left, right = (
                s * np.outer(g, 1 / g) for s, g in zip((left, right), gauge, strict=True)
            )
        return functools.partial(_act, convert(left, library), convert(right, library))


def _act_whole(exponent: np.ndarray, pair: np.ndarray) -> Array:
    columns = pair.swapaxes(0, 1).reshape(len(exponent), -1)
    acted = exponential_action(MatrixGate(exponent), columns, 1.0, 1e-15)
    return acted.reshape(len(exponent), len(pair), -1).swapaxes(0, 1)


def _act(firsts: Array, seconds: Array, pair: Array) -> Array:
    left, _, right = pair.shape
    dims = firsts.shape[1], seconds.shape[1]

    def apply(tensor: Array) -> Array:
        total = 0 * tensor
        for first, second in zip(firsts, seconds, strict=True):
            half = (first @ tensor.reshape(left, dims[0], -1)).reshape(-1, dims[1], right)
            total = total + (second @ half).reshape(tensor.shape)
        return total

    return exponential_action(apply, pair, 1.0, 1e-14)


class Gates:
    """The bond terms of a generator. Equal bonds share one term, and so share their gates."""

    def __init__(self, generator: Generator) -> None:
        self._generator = generator
        count = len(generator.dims) - 1
        pairs: list[list[list[_Pair]]] = [[[] for _ in generator.parts] for _ in range(count)]
        for k, part in enumerate(generator.parts):
            # Piled on one bond, the constant of a long chain would look like a stiff term.
            if constant := sum(coefficient for coefficient, factors in part if not factors):
                for bond in range(count):
                    pairs[bond][k].append((constant / count, None, None))
            for coefficient, factors in (product for product in part if product[1]):
                site, matrix = factors[0]
                if len(factors) == 2:
                    pairs[site][k].append((coefficient, matrix, factors[1][1]))
                    continue
                share = coefficient / ((site > 0) + (site < count))
                if site > 0:
                    pairs[site - 1][k].append((share, None, matrix))
                if site < count:
                    pairs[site][k].append((share, matrix, None))
        distinct: dict[object, BondTerm] = {}
        self.terms = []
        for bond, parts in enumerate(pairs):
            content = tuple(tuple((c, id(a), id(b)) for c, a, b in part) for part in parts)
            key = (tuple(generator.dims[bond : bond + 2]), content)
            if key not in distinct:
                distinct[key] = BondTerm(generator, bond, parts)
            self.terms.append(distinct[key])
        self.norms = np.array([term.norms for term in self.terms])
        """Axes (bond, part)."""
        largest = max((np.prod(t.dims) if t.is_small else _LARGEST_GATE) for t in self.terms)
        self._room = min(_CACHED_GATES, max(8, _CACHED_BYTES // (16 * int(largest) ** 2)))
        self._cache: dict[tuple[BondTerm, tuple[float, ...], bool], Gate] = {}

    def layers(
        self, scheme: Scheme, t: float, dt: float, window: range | None = None
    ) -> Iterator[tuple[list[int], tuple[float, ...]]]:
        """The bonds of each layer, and for how long each part of the generator acts on them."""
        weights = self._generator.weights(t, dt, scheme.moments)
        active = [bond for bond in window or range(len(self.terms)) if not self.terms[bond].is_zero]
        kinds = [[bond for bond in active if bond % 2 == parity] for parity in (0, 1)]
        for k, durations in enumerate((weights.T * scheme.shares * dt).T.tolist()):
            yield kinds[k % 2], tuple(durations)

    def gate(self, bond: int, durations: tuple[float, ...], plain: bool = False) -> Gate:
        key = (self.terms[bond], durations, plain)
        gate = self._cache.pop(key, None) or key[0].gate(durations, plain)
        self._cache[key] = gate
        if len(self._cache) > self._room:
            del self._cache[next(iter(self._cache))]
        return gate
