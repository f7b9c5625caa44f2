"""Initial states, asked which blocks they occupy before any block is built."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg

from tnlindblad._resources import require_memory
from tnlindblad.states.blocks import Layout, chunks
from tnlindblad.states.convert import Initial
from tnlindblad.states.dense import DenseState, KetEnsemble
from tnlindblad.states.mps import MPSEnsemble
from tnlindblad.states.reordered import ReorderedEnsemble
from tnlindblad.system.analysis.symmetry import ROUNDING
from tnlindblad.system.initial import ProductState, ThermalState

from .sectors import (
    Edges,
    Sparse,
    edges_of,
    find_sectors,
    graph_of,
    matrix_of,
    members,
    pooled,
)

MOST_COHERENT_SECTORS = 256
"""Coherences between more sectors than this are not worth telling apart."""


def kron_all(factors: Iterable[np.ndarray | np.bool_]) -> np.ndarray:
    """The Kronecker product, with two axes: vectors count as rows."""
    product = np.ones((1, 1))
    for factor in factors:
        product = np.asarray(np.kron(product, factor))
    return product


class InitialBlocks(ABC):
    links: tuple[Edges, ...] = ()
    """Basis states that this state wants in one sector."""

    @abstractmethod
    def support(self) -> np.ndarray:
        """Whether each basis state has a row that is not zero."""

    @abstractmethod
    def coherences(self, labels: np.ndarray) -> Edges | None:
        """The pairs of sectors with a block that is not zero; ``None`` if there are too many."""

    @abstractmethod
    def vector(self, layout: Layout) -> np.ndarray:
        """A new vector, in a layout that has all those blocks."""


def _diagonal(labels: np.ndarray, support: np.ndarray) -> Edges:
    sectors = np.unique(labels[support])
    return sectors, sectors


def _occupied(layout: Layout, support: np.ndarray) -> list[tuple[int, int]]:
    sectors = set(layout.labels[support].tolist())
    return [pair for pair in layout.pairs if sectors.issuperset(pair)]


class _Kets(InitialBlocks):
    def __init__(self, weights: np.ndarray, kets: np.ndarray) -> None:
        self._kets = np.sqrt(weights)[:, None] * kets
        sizes = np.abs(self._kets)
        self._present = sizes > ROUNDING * sizes.max()

    def support(self) -> np.ndarray:
        return np.asarray(self._present.any(axis=0))

    def coherences(self, labels: np.ndarray) -> Edges | None:
        kets, states = self._present.nonzero()
        touched = graph_of(max(len(self._kets), labels.max() + 1), [(kets, labels[states])])
        if np.diff(touched.indptr).max() > MOST_COHERENT_SECTORS:
            return None
        return edges_of(Sparse(touched.T @ touched))

    def vector(self, layout: Layout) -> np.ndarray:
        return layout.pack(
            lambda rows, columns: self._kets[:, rows].T @ self._kets[:, columns].conj(),
            _occupied(layout, self.support()),
        )


class _Product(InitialBlocks):
    def __init__(self, state: ProductState) -> None:
        self._factors, self._dims = state.density_matrices(), state.chain.dims

    def support(self) -> np.ndarray:
        return kron_all(factor.any(axis=1) for factor in self._factors).ravel() > 0

    def coherences(self, labels: np.ndarray) -> Edges | None:
        if all(np.count_nonzero(f) == np.count_nonzero(f.diagonal()) for f in self._factors):
            return _diagonal(labels, self.support())
        count = int(labels.max()) + 1
        if count > MOST_COHERENT_SECTORS:
            return None
        linked = np.zeros((count, count), dtype=bool)
        for sector in range(count):
            image = (labels == sector).reshape(self._dims)
            for factor in self._factors:
                image = np.tensordot(image, 1.0 * (factor != 0), (0, 1))
            linked[labels[image.ravel() > 0], sector] = True
        rows, columns = linked.nonzero()
        return rows, columns

    def vector(self, layout: Layout) -> np.ndarray:
        # Two half-chain matrices are small, and give each entry by a single product.
        half = len(self._dims) // 2
        left, right = kron_all(self._factors[:half]), kron_all(self._factors[half:])

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            (i, k), (j, m) = np.divmod(rows, len(right)), np.divmod(columns, len(right))
            return np.asarray(left[np.ix_(i, j)] * right[np.ix_(k, m)])

        return layout.pack(entries, _occupied(layout, self.support()))


def eigensystems(
    hamiltonian: Sparse, basis: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The energies and eigenvectors (as columns) of each sector."""
    if not hamiltonian.data.imag.any():
        hamiltonian = hamiltonian.real
    for states in basis:
        block = hamiltonian[states][:, states].toarray(order="F")
        yield scipy.linalg.eigh(block, overwrite_a=True, check_finite=False, driver="evd")


class _Thermal(InitialBlocks):
    def __init__(self, state: ThermalState) -> None:
        self._exponent = matrix_of(state.beta * state.hamiltonian)
        self.links = (edges_of(self._exponent),)

    def support(self) -> np.ndarray:
        return np.ones(self._exponent.shape[0], dtype=bool)

    def coherences(self, labels: np.ndarray) -> Edges:
        return _diagonal(labels, self.support())

    def vector(self, layout: Layout) -> np.ndarray:
        # The Hamiltonian of the state can have more symmetry than the model.
        dimension = layout.dimension
        labels = pooled(find_sectors(dimension, self.links, []), max(64, dimension // 256))
        basis = members(labels)
        own = Layout(dimension, basis, [(a, a) for a in range(len(basis))])
        itemsize = 16 if self._exponent.data.imag.any() else 8
        require_memory(
            8 * (own.size + layout.size) + 4 * itemsize * int(own.sizes.max()) ** 2,
            f"the thermal state, with a block of {own.sizes.max():,} states to diagonalise,",
            'use backend="mpdo"',
        )
        vector, lowest, sums = np.zeros(own.size), [], []
        for a, (values, vectors) in enumerate(eigensystems(self._exponent, basis)):
            weights = np.exp(values[0] - values)
            vectors *= np.sqrt(weights)
            block = vectors @ vectors.conj().T
            own.real_block(vector, a, a)[...] = block.real + block.imag
            lowest.append(values[0])
            sums.append(weights.sum())
        scales = np.exp(min(lowest) - np.array(lowest))
        for a, scale in enumerate(scales / (scales @ sums)):
            own.real_block(vector, a, a)[...] *= scale
        return layout.adopt(own, vector)


class _Blocks(InitialBlocks):
    """Any Hermitian operator; it need not be positive, nor have a trace."""

    def __init__(self, state: DenseState) -> None:
        self._layout, self._vector = state._blocks()
        self._floor = ROUNDING * max(self._vector.max(), -self._vector.min())

    def _masks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for a, b in self._layout.pairs:
            block = self._layout.real_block(self._vector, a, b)
            for rows in chunks(*block.shape):
                mask = np.abs(block[rows]) > self._floor
                yield self._layout.basis[a][rows], self._layout.basis[b], mask

    def support(self) -> np.ndarray:
        support = np.zeros(self._layout.dimension, dtype=bool)
        for rows, columns, mask in self._masks():
            support[rows] |= mask.any(axis=1)
            support[columns] |= mask.any(axis=0)
        # Even the zero operator needs a block to be stored in.
        support[0] |= not support.any()
        return support

    def coherences(self, labels: np.ndarray) -> Edges:
        count = int(labels.max()) + 1
        found = graph_of(count, [])
        for rows, columns, mask in self._masks():
            i, j = mask.nonzero()
            found = found + graph_of(count, [(labels[rows][i], labels[columns][j])])
        return edges_of(found)

    def vector(self, layout: Layout) -> np.ndarray:
        return layout.adopt(self._layout, self._vector)


def start_of(initial: Initial) -> InitialBlocks:
    if isinstance(initial, ThermalState):
        return _Thermal(initial)
    if isinstance(initial, ProductState):
        if all(factor.ndim == 1 for factor in initial.factors):
            return _Kets(np.ones(1), kron_all(initial.factors))
        return _Product(initial)
    if isinstance(initial, KetEnsemble | MPSEnsemble | ReorderedEnsemble):
        return _Kets(*initial._kets())
    if not isinstance(initial, DenseState):
        initial = DenseState(initial.chain, initial.to_dense())
    return _Blocks(initial)
