"""Conserved charges, found from where the matrices have entries.

The sectors are the finest partition of the basis in which no h_eff joins two sectors and each jump
takes a sector into a single one. That covers any number of charges that are diagonal in the basis:
magnetisation, particle number, parity, and those with no name for ``analysis.symmetry`` to test.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tnlindblad.numerics.krylov import arnoldi
from tnlindblad.system.analysis.symmetry import ROUNDING
from tnlindblad.system.dynamics import Part
from tnlindblad.system.operators import Operator

Sparse: TypeAlias = scipy.sparse.csr_array
Matrix: TypeAlias = np.ndarray | Sparse
Edges = tuple[np.ndarray, np.ndarray]
"""Rows and columns; for a jump, targets and sources."""

_DENSE_ABOVE_FILL = 0.05  # From here on, BLAS beats a sparse product.
_ALWAYS_DENSE = 48**2  # Up to this area, the overhead of a sparse product decides.
LANCZOS_STEPS = 24
"""From a random start, so many find the ends of a spectrum to about a percent of its width."""
_LANCZOS_MARGIN = 0.015


def edges_of(matrix: Sparse) -> Edges:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices


def quickest_form(matrix: Sparse) -> Matrix:
    """The matrix as an array wherever BLAS multiplies by it faster than a sparse product."""
    area = matrix.shape[0] * matrix.shape[1]
    is_dense = area <= _ALWAYS_DENSE or matrix.nnz > _DENSE_ABOVE_FILL * area
    return matrix.toarray() if is_dense else matrix


def matrix_of(operator: Operator) -> Sparse:
    """The matrix, less the rounding errors that cancelling terms leave, which hide a symmetry."""
    matrix = operator.to_sparse().astype(complex, copy=False)
    rows, columns = edges_of(matrix)
    sizes, joins = np.abs(matrix.data), rows != columns
    matrix.data[joins & (sizes <= ROUNDING * sizes[joins].max(initial=0))] = 0
    matrix.eliminate_zeros()
    return matrix


def likely_range(hermitian: Sparse) -> tuple[float, float]:
    """An interval around the spectrum; tighter than Gershgorin's, but not certain."""
    start = np.random.default_rng(0).normal(size=hermitian.shape[0]).astype(complex)
    *_, (_, projected) = arnoldi(hermitian.__matmul__, start, LANCZOS_STEPS, 2)
    low, high = np.linalg.eigvalsh(projected[:-1])[[0, -1]].tolist()
    margin = _LANCZOS_MARGIN * (high - low)
    # On a grid, so that the steps do not depend on how a machine has rounded.
    grid = 2.0 ** (math.frexp(margin)[1] - 3)
    return grid * math.floor((low - margin) / grid), grid * math.ceil((high + margin) / grid)


@dataclass(frozen=True, eq=False)
class Matrices:
    """A constant Lindbladian as sparse matrices: ``decay`` is sum(L†L), ``no_jump`` -i h_eff."""

    hamiltonian: Sparse
    jumps: tuple[Sparse, ...]
    decay: Sparse
    no_jump: Sparse

    @classmethod
    def of(cls, part: Part) -> Self:
        hamiltonian, jumps = matrix_of(part.hamiltonian), tuple(map(matrix_of, part.jumps))
        decay = Sparse(hamiltonian.shape, dtype=complex)
        if jumps:
            stacked = quickest_form(scipy.sparse.vstack(jumps, format="csr"))
            decay = Sparse(stacked.conj().T @ stacked)
        return cls(hamiltonian, jumps, decay, -1j * hamiltonian - 0.5 * decay)

    def ranges(self, states: np.ndarray) -> tuple[float, float, float]:
        """Bounds on the lowest energy, the highest, and the decay rate within whole sectors."""
        lowest, highest = gershgorin(self.hamiltonian)
        rates = gershgorin(self.decay)[1]
        return lowest[states].min(), highest[states].max(), rates[states].max()


def gershgorin(matrix: Sparse) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each row's disc, between which the eigenvalues of a Hermitian matrix lie."""
    centres = matrix.diagonal().real
    sums = np.bincount(edges_of(matrix)[0], np.abs(matrix.data), matrix.shape[0])
    radii = np.maximum(sums - np.abs(centres), 0)
    return centres - radii, centres + radii


def graph_of(count: int, edges: Sequence[Edges]) -> Sparse:
    rows, columns = (np.concatenate([np.zeros(0, int), *(e[k] for e in edges)]) for k in (0, 1))
    return Sparse((np.ones(len(rows)), (rows, columns)), shape=(count, count))


def find_sectors(dimension: int, links: Sequence[Edges], jumps: Sequence[Edges]) -> np.ndarray:
    """The sector of each basis state. ``links`` join states that must share one."""
    count, labels = connected_components(graph_of(dimension, links), directed=False)
    while True:
        merges = []
        for rows, columns in jumps:
            targets, sources = labels[rows], labels[columns]
            chosen = np.zeros(count, dtype=int)
            chosen[sources] = targets
            if (differs := chosen[sources] != targets).any():
                merges.append((chosen[sources][differs], targets[differs]))
        if not merges:
            return np.asarray(labels)
        count, merged = connected_components(graph_of(count, merges), directed=False)
        labels = merged[labels]


def reachable(labels: np.ndarray, jumps: Sequence[Edges], occupied: np.ndarray) -> np.ndarray:
    """Labels counted afresh over the sectors that jumps reach from ``occupied`` ones, else -1."""
    root = int(labels.max()) + 1
    edges = [(labels[columns], labels[rows]) for rows, columns in jumps]
    graph = graph_of(root + 1, [*edges, (np.full(len(occupied), root), occupied)])
    found = np.sort(breadth_first_order(graph, root, return_predecessors=False)[1:])
    renamed = np.full(root, -1)
    renamed[found] = np.arange(len(found))
    return np.asarray(renamed[labels])


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The basis states of each sector."""
    order = np.argsort(labels, kind="stable")
    starts = labels[order].searchsorted(np.arange(labels.max() + 2))
    return [order[start:stop] for start, stop in itertools.pairwise(starts)]


def pooled(labels: np.ndarray, smallest: int) -> np.ndarray:
    """Labels in which sectors of under ``smallest`` states share pools of about that size."""
    sizes = np.bincount(labels[labels >= 0])
    is_small = sizes < smallest
    pools = np.arange(len(sizes)) + len(sizes)
    pools[is_small] = (np.cumsum(sizes[is_small]) - sizes[is_small]) // smallest
    renamed = np.unique(pools, return_inverse=True)[1]
    return np.where(labels < 0, -1, renamed[labels])


def reachable_pairs(labels: np.ndarray, jumps: Sequence[Edges], pairs: Edges) -> np.ndarray:
    """Whether jumps lead from ``pairs`` of sectors to each block; -1 must label no target."""
    count = int(labels.max()) + 1
    found = np.zeros((count + 1, count + 1), dtype=bool)
    maps = np.full((len(jumps), count + 1), -1)
    for targets, (rows, columns) in zip(maps, jumps, strict=True):
        targets[labels[columns]] = labels[rows]
    maps[:, -1] = -1
    a, b = pairs
    while len(a):
        before = found.copy()
        found[a, b] = found[b, a] = True
        a, b = (maps[:, side].ravel() for side in np.nonzero(found & ~before))
    return found[:-1, :-1]
