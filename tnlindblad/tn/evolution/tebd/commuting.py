"""Couplings that all commute, such as those of Ising spins or Rydberg atoms, and their exponential.

In the common eigenbasis it is a function of one level for each site. All that the sites left of a
cut pass on is the field that they exert on those to its right, and a few such fields stand for all
others. An interpolative decomposition picks them, from sample levels of the sites on the right.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..generator import Generator

_ROUNDING = 1e-12
# So many samples for each field that may be kept, and the fit holds between them too.
_OVERSAMPLING, _FEWEST_SAMPLES = 3, 32


class Eigenbasis(NamedTuple):
    """Of the operators on one site."""

    vectors: np.ndarray
    values: np.ndarray
    """Axes (operator, level)."""


def _common_eigenbasis(matrices: Sequence[np.ndarray], dim: int) -> Eigenbasis | None:
    stack = np.array(matrices, complex).reshape(-1, dim, dim)
    mixture = np.tensordot(
        np.random.default_rng(0).normal(size=(len(stack), 2)) @ [1, 1j], stack, 1
    )
    vectors = np.linalg.eigh(mixture + mixture.conj().T)[1]
    turned = vectors.conj().T @ stack @ vectors
    values = np.diagonal(turned, axis1=1, axis2=2)
    rest = abs(turned - values[..., None] * np.eye(dim)).max(initial=0.0)
    return Eigenbasis(vectors, values) if rest <= _ROUNDING * abs(stack).max(initial=0.0) else None


class Couplings:
    """The sum of ``strengths[k, l]`` times the operators k and l, with k on the earlier site."""

    def __init__(self, bases: list[Eigenbasis], strengths: np.ndarray, real: bool) -> None:
        self.bases, self.strengths, self._real = bases, strengths, real
        self.starts = np.cumsum([0, *(len(basis.values) for basis in bases)])

    def operators_of(self, site: int) -> slice:
        return slice(*self.starts[site : site + 2])

    def table(self, i: int, j: int) -> np.ndarray:
        """The coupling of the sites i < j, by their levels."""
        block = self.strengths[self.operators_of(i), self.operators_of(j)]
        return np.asarray(self.bases[i].values.T @ block @ self.bases[j].values)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """A symmetric matrix with the rough norm of the coupling of any two sites."""
        norms = scipy.linalg.block_diag(*(abs(b.values).max(axis=1)[None] for b in self.bases))
        upper = norms @ abs(self.strengths) @ norms.T
        return np.asarray(upper + upper.T)

    def halves(self) -> list[Couplings]:
        """For a real generator: by the real and the imaginary part of the later factor.

        Each has about the bond of a unitary, and the two together its square.
        """
        kinds = np.arange(len(self.strengths)) % 2
        return [Couplings(self.bases, self.strengths * (kinds == k), self._real) for k in (0, 1)]

    def _samples(self, count: int) -> np.ndarray:
        """The values of all operators, by sample. Some have most sites on one level, as a polarised
        state does: there the fields are largest, and random levels would never show it."""
        rng = np.random.default_rng(0)
        favourite, bias = rng.integers(2**20, size=count), 2 * rng.random(count) - 0.8
        rows = []
        for _, values in self.bases:
            levels = np.where(rng.random(count) < bias, favourite, rng.integers(2**20, size=count))
            rows.append(values[:, levels % values.shape[1]])
        return np.concatenate(rows)

    def _interpolation(
        self, fields: np.ndarray, samples: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which rows to keep, and the matrix that gives exp(fields @ samples) from those.

        With a real generator each field has two rows, the real and imaginary part of that operator.
        """
        rows = np.exp(fields @ samples)
        if self._real:
            conjugates = np.exp(fields.conj() @ samples)
            rows = np.concatenate([rows + conjugates, -1j * (rows - conjugates)])
        rows = rows / abs(rows).max(axis=0)
        rows = np.hstack([rows.real, rows.imag]) if self._real else rows
        triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)
        pivots = abs(triangle.diagonal())
        rank = int((pivots > tolerance * pivots[0]).sum())
        matrix = np.empty((len(rows), rank), rows.dtype)
        matrix[order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
        return order[:rank], matrix[: len(fields)] + 1j * matrix[
            len(fields) :
        ] if self._real else matrix

    def exponential(self, time: float, tolerance: float, most: int) -> list[np.ndarray] | None:
        """The MPO of exp(time * couplings), or ``None`` if its bond would exceed ``most``."""
        samples = self._samples(_OVERSAMPLING * most + _FEWEST_SAMPLES)
        fields, phases = np.zeros((1, len(self.strengths)), complex), np.ones(1)
        tensors = []
        for site, (vectors, values) in enumerate(self.bases):
            own, later = self.operators_of(site), slice(self.starts[site + 1], None)
            factors = phases[:, None] * np.exp(fields[:, : len(values)] @ values)
            added = time * values.T @ self.strengths[own, later]
            fields = (fields[:, None, len(values) :] + added).reshape(factors.size, -1)
            count = _OVERSAMPLING * min(len(factors) + 4, most) + _FEWEST_SAMPLES
            kept, matrix = self._interpolation(fields, samples[later, :count], tolerance)
            if len(kept) > most:
                return None
            by_level = factors[..., None] * matrix.reshape(*factors.shape, -1)
            projectors = vectors[:, None] * vectors.conj()  # out, in, level
            tensor = np.tensordot(by_level, projectors, (1, 2)).transpose(0, 2, 3, 1)
            tensors.append(tensor.real if self._real else tensor)
            fields, phases = fields[kept % len(fields)], np.where(kept < len(fields), 1, -1j)
        return tensors


def commuting_couplings(generator: Generator) -> Couplings | None:
    """Those of a generator whose other terms, its drives among them, are all on single sites."""
    products = [product for product in generator.parts[0] if len(product[1]) > 1]
    is_driven = any(len(factors) > 1 for part in generator.parts[1:] for _, factors in part)
    if is_driven or any(len(factors) > 2 for _, factors in products):
        return None
    on_site: dict[int, dict[int, np.ndarray]] = collections.defaultdict(dict)
    for _, factors in products:
        for site, matrix in factors:
            on_site[site][id(matrix)] = matrix
    bases: list[Eigenbasis] = []
    known: dict[tuple[int, ...], Eigenbasis | None] = {}
    numbers: dict[tuple[int, int], int] = {}
    for site, dim in enumerate(generator.dims):
        if (key := (dim, *on_site[site])) not in known:
            matrices = list(on_site[site].values())
            matrices = (
                [p for m in matrices for p in (m.real, m.imag)] if generator.real else matrices
            )
            known[key] = _common_eigenbasis(matrices, dim)
        if (basis := known[key]) is None:
            return None
        bases.append(basis)
        numbers |= {(site, name): len(numbers) + k for k, name in enumerate(on_site[site])}
    strengths = np.zeros((len(numbers),) * 2, complex)
    for coefficient, ((i, a), (j, b)) in products:
        strengths[numbers[i, id(a)], numbers[j, id(b)]] += coefficient
    if generator.real:
        strengths = np.kron(strengths, [[1, 1j], [1j, -1]]).real
    return Couplings(bases, strengths, generator.real)
