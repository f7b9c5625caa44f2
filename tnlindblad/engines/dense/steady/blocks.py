"""The Lindbladian on complex charge blocks, with the inverse of its part without jumps.

Only an additive charge is used here, not the finer sectors of time evolution. With such a charge,
a second steady state always shows in the diagonal blocks; with a parity it can hide between them.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from tnlindblad.numerics.krylov import Linear
from tnlindblad.system.dynamics import Part

from ..liouvillian.sectors import Matrices, Sparse, edges_of, members

# A block that is this small, or this full, is multiplied faster as an array.
_ALWAYS_DENSE, _DENSE_FILL = 40, 0.1
_WORST_EIGENBASIS = 1e4  # A basis that is closer to singular costs too many digits.
_SMALL_SECTOR = 256  # Up to here, one matrix is quicker than a loop over blocks.
_SMALL_SYLVESTER = 48  # Larger equations are halved, which puts the work in products.


def _charges(matrices: Matrices, dims: Sequence[int]) -> np.ndarray:
    """For each basis state, a weighted sum of levels that h_eff keeps and each jump shifts."""
    levels = np.indices(dims, dtype=float).reshape(len(dims), -1).T
    violation = np.zeros((len(dims),) * 2)
    for index, matrix in enumerate((matrices.no_jump, *matrices.jumps)):
        rows, columns = edges_of(matrix)
        changes = levels[rows] - levels[columns]
        changes -= changes[:1] if index else 0
        violation += changes.T @ changes
    conserved = scipy.linalg.null_space(violation, rcond=1e-12)
    weights = conserved @ conserved.sum(axis=0)
    if conserved.size and np.abs(weights).max() < 1e-6:
        weights = conserved[:, 0]
    return np.asarray(levels @ weights)


def _labels(values: np.ndarray) -> np.ndarray:
    """Numbers the distinct values in increasing order, allowing for rounding."""
    ordered = np.sort(values)
    return np.asarray(ordered[1:][np.diff(ordered) > 1e-7].searchsorted(values + 1e-8))


def _block(matrix: Sparse, rows: np.ndarray, columns: np.ndarray) -> Any:
    block = matrix[rows][:, columns]
    is_dense = max(block.shape) <= _ALWAYS_DENSE or block.nnz > _DENSE_FILL * math.prod(block.shape)
    return block.toarray() if is_dense else block


def _dense(block: Any) -> np.ndarray:
    return block if isinstance(block, np.ndarray) else np.asarray(block.toarray())


class _NoJumpBlock:
    """A block of K = -i h_eff as basis @ form @ inverse, with a diagonal or triangular form."""

    def __init__(self, block: np.ndarray, is_balanced: bool) -> None:
        self.triangle: np.ndarray | None = None
        is_usable = False
        # LAPACK's eigenvectors undo a balancing, and lose the small components again.
        if not is_balanced:
            self.values, self.basis = np.linalg.eig(block)
            with contextlib.suppress(np.linalg.LinAlgError):
                self.inverse = np.linalg.inv(self.basis)
                is_usable = bool(np.abs(self.inverse).max() < _WORST_EIGENBASIS)
        if not is_usable:
            # At or near an exceptional point the eigenvectors do not span the space.
            self.triangle, self.basis = scipy.linalg.schur(block, "complex")
            self.values, self.inverse = self.triangle.diagonal(), self.basis.conj().T
        self.basis_adjoint, self.inverse_adjoint = self.basis.conj().T, self.inverse.conj().T

    def form(self) -> np.ndarray:
        return np.diag(self.values) if self.triangle is None else self.triangle


class ChargeBlocks:
    """K = -i h_eff and the jumps, cut into blocks between the states of each charge."""

    def __init__(self, part: Part) -> None:
        self.chain = part.hamiltonian.chain
        matrices, self.dims = Matrices.of(part), self.chain.dims
        charges = _charges(matrices, self.dims)
        self._labels = labels = _labels(charges)
        self.basis, self.dimension = members(labels), len(labels)
        self._charges = np.array([charges[states[0]] for states in self.basis])
        low, high, rate = matrices.ranges(np.arange(len(labels)))
        self.norm = float(high - low + 2 * rate) or 1.0
        """About the largest modulus of an eigenvalue."""
        self._is_balanced = False
        self._cut(matrices)

    def _cut(self, matrices: Matrices) -> None:
        self.matrices, labels = matrices, self._labels
        self.no_jumps = [_block(matrices.no_jump, states, states) for states in self.basis]
        self.jumps: list[dict[int, tuple[int, Any]]] = []
        """For each jump, by the charge it acts on: the charge it leads to, and its block."""
        for jump in matrices.jumps:
            rows, columns = edges_of(jump)
            moves = dict(zip(labels[columns].tolist(), labels[rows].tolist(), strict=True))
            self.jumps.append(
                {a: (to, _block(jump, self.basis[to], self.basis[a])) for a, to in moves.items()}
            )

    def balanced(self, matrices: Matrices) -> ChargeBlocks:
        """The same blocks, of the Lindbladian with its basis states scaled."""
        other = copy.copy(self)
        vars(other).pop("decomposed", None)
        other._is_balanced = True
        other._cut(matrices)
        return other

    @functools.cached_property
    def decomposed(self) -> list[_NoJumpBlock]:
        return [_NoJumpBlock(_dense(block), self._is_balanced) for block in self.no_jumps]

    def diagonal(self) -> ChargeSector:
        return ChargeSector(self, [(a, a) for a in range(len(self.basis))])

    def sectors(self) -> list[ChargeSector]:
        """One for each difference of charge from zero upwards; their adjoints are the others."""
        rows, columns = np.tril_indices(len(self.basis))
        groups = members(_labels(self._charges[rows] - self._charges[columns]))
        return [ChargeSector(self, list(zip(rows[g], columns[g], strict=True))) for g in groups]


class ChargeSector:
    """Blocks that the Lindbladian maps among themselves, as one flat complex vector."""

    def __init__(self, blocks: ChargeBlocks, pairs: Sequence[tuple[int, int]]) -> None:
        self.blocks, self.pairs = blocks, list(pairs)
        self._shapes = [(len(blocks.basis[a]), len(blocks.basis[b])) for a, b in pairs]
        self._edges = np.cumsum([0, *map(math.prod, self._shapes)])
        self.size = int(self._edges[-1])

    @functools.cached_property
    def _sandwiches(self) -> list[tuple[int, int, Any, Any]]:
        """The target, the source, the jump on the ket and the conjugate of that on the bra."""
        index = {pair: k for k, pair in enumerate(self.pairs)}
        return [
            (index[jump[a][0], jump[b][0]], source, jump[a][1], jump[b][1].conj())
            for jump in self.blocks.jumps
            for source, (a, b) in enumerate(self.pairs)
            if a in jump and b in jump
        ]

    @functools.cached_property
    def _no_jumps(self) -> list[tuple[Any, Any]]:
        return [(self.blocks.no_jumps[a], self.blocks.no_jumps[b].conj()) for a, b in self.pairs]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views of the blocks."""
        ranges = zip(self._edges, self._edges[1:], self._shapes, strict=False)
        return [vector[start:stop].reshape(shape) for start, stop, shape in ranges]

    @staticmethod
    def join(blocks: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([block.ravel() for block in blocks], dtype=complex)

    def basis_states(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of rho at which each entry of a vector stands."""
        basis = self.blocks.basis
        kets = [np.repeat(basis[a], len(basis[b])) for a, b in self.pairs]
        bras = [np.tile(basis[b], len(basis[a])) for a, b in self.pairs]
        return np.concatenate(kets), np.concatenate(bras)

    def hermitian(self, vector: np.ndarray) -> np.ndarray:
        """The Hermitian part, in the diagonal sector."""
        return self.join([(block + block.conj().T) / 2 for block in self.split(vector)])

    def populations(self, vector: np.ndarray) -> np.ndarray:
        """Those of the basis states, in the diagonal sector."""
        found = np.zeros(self.blocks.dimension)
        for states, block in zip(self.blocks.basis, self.split(vector), strict=True):
            found[states] = block.diagonal().real
        return found

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """The superoperator itself, for a small sector."""
        matrix = np.zeros((self.size, self.size), complex)
        spans = [slice(*self._edges[k : k + 2]) for k in range(len(self.pairs))]
        for span, (ket, bra), (m, n) in zip(spans, self._no_jumps, self._shapes, strict=True):
            matrix[span, span] = np.kron(_dense(ket), np.eye(n)) + np.kron(np.eye(m), _dense(bra))
        for target, source, ket, bra in self._sandwiches:
            matrix[spans[target], spans[source]] += np.kron(_dense(ket), _dense(bra))
        return matrix

    def apply(self, vector: np.ndarray) -> np.ndarray:
        if self.size <= _SMALL_SECTOR:
            return np.asarray(self.matrix @ vector)
        blocks = self.split(vector)
        flipped = [np.ascontiguousarray(block.T) for block in blocks]
        images = [
            ket @ block + (bra @ transpose).T
            for (ket, bra), block, transpose in zip(self._no_jumps, blocks, flipped, strict=True)
        ]
        for target, source, ket, bra in self._sandwiches:
            images[target] += ket @ (bra @ flipped[source]).T
        return self.join(images)

    def between_jumps(self, shift: complex, dark_rate: float) -> Linear:
        """Y -> the X with shift X - K X - X K† = Y: where Y spends its time until the next jump.

        A dark state never jumps, so it is made to leave at ``dark_rate`` instead.
        """
        floor, solvers = 1e-12 * self.blocks.norm, []
        for a, b in self.pairs:
            ket, bra = self.blocks.decomposed[a], self.blocks.decomposed[b]
            rates = shift - ket.values[:, None] - bra.values.conj()
            is_dark = np.abs(rates) < floor
            if ket.triangle is None and bra.triangle is None:
                solve = functools.partial(np.multiply, 1 / np.where(is_dark, dark_rate, rates))
            else:
                offset = (shift + 1e-3 * dark_rate * is_dark.any()) * np.eye(len(rates))
                solve = functools.partial(_sylvester, offset - ket.form(), -bra.form())
            solvers.append((ket, bra, solve))

        def inverse(vector: np.ndarray) -> np.ndarray:
            return self.join(
                [
                    ket.basis @ solve(ket.inverse @ block @ bra.inverse_adjoint) @ bra.basis_adjoint
                    for (ket, bra, solve), block in zip(solvers, self.split(vector), strict=True)
                ]
            )

        return inverse


def _sylvester(left: np.ndarray, right: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """The X with left X + X right† = rhs, for upper triangular matrices.

    LAPACK works entry by entry, so a large equation is halved until matrix products do the most.
    """
    if len(right) > max(len(left), _SMALL_SYLVESTER):
        return _sylvester(right, left, rhs.conj().T).conj().T
    if len(left) > _SMALL_SYLVESTER:
        k = len(left) // 2
        lower = _sylvester(left[k:, k:], right, rhs[k:])
        return np.vstack([_sylvester(left[:k, :k], right, rhs[:k] - left[:k, k:] @ lower), lower])
    solution, scale, _ = scipy.linalg.lapack.ztrsyl(left, right, rhs, tranb="C")
    return np.asarray(solution / scale)
