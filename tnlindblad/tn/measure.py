"""The values of many sums of products in one sweep.

Products that begin alike share their environment. So all single-site values cost one sweep, and
a two-point function costs one small dot product per pair of sites beyond that.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .arrays import Product, to_numpy
from .mps import LARGEST_WHOLE, MPS

_Factors = tuple[tuple[int, np.ndarray], ...]


@dataclass(frozen=True)
class _Stage:
    """What happens at one site to the stack of open environments, whose row 0 is the identity."""

    closed_rows: np.ndarray
    closed_factors: np.ndarray
    closed_slots: np.ndarray
    idle_rows: np.ndarray
    """These pass the site unchanged, and come first in the next stack."""
    acted_rows: np.ndarray
    acted_factors: np.ndarray


def _stages(strings: Sequence[_Factors], length: int) -> list[_Stage]:
    # A node is a prefix of factors. It stays in the stack until its last continuation is used.
    children: dict[tuple[int, int, int], int] = {}
    last_needed = [length - 1]
    opened: list[list[tuple[int, int, np.ndarray]]] = [[] for _ in range(length)]
    closed: list[list[tuple[int, int, np.ndarray]]] = [[] for _ in range(length)]
    for slot, factors in enumerate(strings):
        node = 0
        for position, (site, factor) in enumerate(factors, 1):
            last_needed[node] = max(last_needed[node], site)
            if position == len(factors):
                closed[site].append((node, slot, factor))
                break
            key = (node, site, id(factor))
            if key not in children:
                children[key] = len(last_needed)
                last_needed.append(site)
                opened[site].append((node, children[key], factor))
            node = children[key]

    stages, rows = [], {0: 0}
    for site in range(length):
        idle = [node for node in rows if last_needed[node] > site]
        stages.append(
            _Stage(
                closed_rows=np.array([rows[node] for node, _, _ in closed[site]], int),
                closed_factors=np.array([factor.ravel() for _, _, factor in closed[site]]),
                closed_slots=np.array([slot for _, slot, _ in closed[site]], int),
                idle_rows=np.array([rows[node] for node in idle], int),
                acted_rows=np.array([rows[node] for node, _, _ in opened[site]], int),
                acted_factors=np.array([factor for _, _, factor in opened[site]]),
            )
        )
        rows = {node: row for row, node in enumerate([*idle, *(c for _, c, _ in opened[site])])}
    return stages


class _Meter:
    def __init__(self, sums: Sequence[Sequence[Product]], length: int, unit: np.ndarray) -> None:
        """``unit`` is the factor that stands for the identity on site 0."""
        slots: dict[tuple[tuple[int, int], ...], int] = {}
        strings: list[_Factors] = []
        rows, columns, coefficients = [], [], []
        for row, products in enumerate(sums):
            for coefficient, factors in products:
                factors = factors or ((0, unit),)
                key = tuple((site, id(factor)) for site, factor in factors)
                if key not in slots:
                    slots[key] = len(strings)
                    strings.append(factors)
                rows.append(row)
                columns.append(slots[key])
                coefficients.append(coefficient)
        self._strings = strings
        self._stages = _stages(strings, length)
        self._weights = scipy.sparse.csr_array(
            (coefficients, (rows, columns)), shape=(len(sums), len(strings)), dtype=complex
        )


class LinearMeter(_Meter):
    """Contracts an MPS with sums of products of vectors; an absent factor picks entry 0."""

    def __init__(self, sums: Sequence[Sequence[Product]], dims: Sequence[int]) -> None:
        super().__init__(sums, len(dims), np.eye(1, dims[0])[0])

    def __call__(self, tensors: Sequence[np.ndarray]) -> np.ndarray:
        rights = [np.ones(1)]
        for tensor in tensors[:0:-1]:
            rights.append(tensor[:, 0] @ rights[-1])
        values = np.zeros(self._weights.shape[1], complex)
        stack = np.ones((1, 1))
        for tensor, right, stage in zip(tensors, reversed(rights), self._stages, strict=True):
            if len(stage.closed_rows):
                local = (stack @ (tensor @ right))[stage.closed_rows]
                values[stage.closed_slots] = (local * stage.closed_factors).sum(axis=1)
            following = stack[stage.idle_rows] @ tensor[:, 0]
            if len(stage.acted_rows):
                opened = np.tensordot(stack[stage.acted_rows], tensor, 1)
                acted = (stage.acted_factors[:, None] @ opened)[:, 0]
                following = np.concatenate([following, acted])
            stack = following
        return np.asarray(self._weights @ values)


def _densities_leftwards(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each site's matrix with legs (bra, ket), from the centre on the last tensor to the first."""
    densities, right = [], None
    for tensor in reversed(tensors):
        cap = tensor.conj()
        if right is not None:
            cap = (cap.reshape(-1, len(right)) @ right).reshape(tensor.shape)
        densities.append((cap @ tensor.transpose(0, 2, 1)).sum(axis=0))
        right = cap.reshape(len(tensor), -1) @ tensor.reshape(len(tensor), -1).T
    return densities


@functools.lru_cache(16)
def _density_entries(dims: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places in a bra and a ket whose products sum to those matrices, and where sums start."""
    places = np.arange(math.prod(dims)).reshape(dims)
    levels = [np.moveaxis(places, site, 0).reshape(dim, -1) for site, dim in enumerate(dims)]
    pairs = [(bra, ket) for rows in levels for bra in rows for ket in rows]
    bras, kets = np.concatenate(pairs, axis=1)
    return bras, kets, np.cumsum([0, *(len(bra) for bra, _ in pairs[:-1])])


class QuadraticMeter(_Meter):
    """<x|O|x> for sums of products of matrices."""

    def __init__(self, sums: Sequence[Sequence[Product]], dims: Sequence[int]) -> None:
        super().__init__(sums, len(dims), np.eye(dims[0]))
        self._dims = tuple(dims)
        self._by_density: scipy.sparse.csr_array | None = None
        if self._strings and all(len(string) == 1 for string in self._strings):
            offsets = np.cumsum([0, *(dim**2 for dim in dims)])
            slots, columns, entries = [], [], []
            for slot, ((site, factor),) in enumerate(self._strings):
                used = np.flatnonzero(factor)
                slots += [slot] * len(used)
                columns += list(offsets[site] + used)
                entries += list(factor.ravel()[used])
            shape = len(self._strings), offsets[-1]
            factors = scipy.sparse.csr_array((entries, (slots, columns)), shape, complex)
            self._by_density = self._weights @ factors

    def of_mps(self, mps: MPS) -> np.ndarray:
        """For the normalised MPS. Its gauge spares single-site values half of their sweeps."""
        tensors, centre = mps.numpy_tensors(), mps.centre
        if self._by_density is None:
            return self(tensors)
        if math.prod(self._dims) <= LARGEST_WHOLE and len(tensors[0]) == 1:
            vector, (bras, kets, starts) = to_numpy(mps.vector()), _density_entries(self._dims)
            entries = np.add.reduceat(vector.conj()[bras] * vector[kets], starts)
            return np.asarray(self._by_density @ entries)
        densities = _densities_leftwards(tensors[: centre + 1])[::-1]
        if centre < len(tensors) - 1:
            densities += _densities_leftwards([tensor.T for tensor in tensors[centre:][::-1]])[1:]
        return np.asarray(self._by_density @ np.concatenate(densities, axis=None))

    def __call__(self, tensors: Sequence[np.ndarray]) -> np.ndarray:
        """Environments have legs (bra, ket).

        .--b--[tensor*]--B--.
        |         q         |
        stack   factor    right
        |         p         |
        '--a--[tensor ]--A--'
        """
        values = np.zeros(self._weights.shape[1], complex)
        if not len(values):
            return np.zeros(self._weights.shape[0], complex)
        bras, capped, right = [], [], np.ones((1, 1))
        for tensor in reversed(tensors):
            bra = tensor.conj().reshape(-1, tensor.shape[2])
            cap = (bra @ right).reshape(len(tensor), -1)  # b, (q A)
            right = cap @ tensor.reshape(len(tensor), -1).T
            bras.append(bra)
            capped.append(cap)
        stack = np.ones((1, 1, 1))
        for tensor, stage in zip(tensors, self._stages, strict=True):
            left, dim, width = tensor.shape
            bra, cap = bras.pop(), capped.pop()
            half = (stack.reshape(-1, left) @ tensor.reshape(left, -1)).reshape(
                -1, left, dim, width
            )
            if len(stage.closed_rows):
                cap = cap.reshape(left, dim, width).transpose(1, 0, 2).reshape(dim, -1)
                local = cap @ half.transpose(0, 1, 3, 2).reshape(len(half), -1, dim)  # row, q, p
                local = local.reshape(len(half), -1)[stage.closed_rows]
                values[stage.closed_slots] = (local * stage.closed_factors).sum(axis=1)
            following = half[stage.idle_rows]
            if len(stage.acted_rows):
                acted = stage.acted_factors[:, None] @ half[stage.acted_rows]
                following = np.concatenate([following, acted])
            stack = bra.T @ following.reshape(len(following), left * dim, width)
        return np.asarray(self._weights @ values)
