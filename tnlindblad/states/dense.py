"""States held as matrices or as state vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from ..system.chain import Chain
from ..system.operators import Operator
from .base import State
from .blocks import Layout, chunks
from .readout.shots import Shots, from_probabilities, ket_probabilities

_LARGEST_PLAIN_MATRIX = 64


def _grouped(array: np.ndarray, dims: Sequence[int], sites: Sequence[int]) -> np.ndarray:
    """Split the last axis, which spans the chain, into (chosen sites, other sites)."""
    order = [*sites, *(site for site in range(len(dims)) if site not in sites)]
    tensor = array.reshape(-1, *dims).transpose(0, *(1 + site for site in order))
    return tensor.reshape(*array.shape[:-1], math.prod(dims[site] for site in sites), -1)


class DenseState(State):
    """A density matrix. ``BlockState`` is the same kind of state, stored more thriftily."""

    _kind = "dense"

    def __init__(self, chain: Chain, matrix: np.ndarray) -> None:
        super().__init__(chain)
        self._matrix = matrix

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The matrix elements at broadcast indices."""
        return np.asarray(self._matrix[rows, columns])

    def _blocks(self) -> tuple[Layout, np.ndarray]:
        """A layout, and this state in it. The vector may be shared, so it must not be changed."""
        return Layout.whole(len(self._matrix)), (self._matrix.real + self._matrix.imag).ravel()

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        entries = (operator.to_sparse().tocoo() for operator in operators)
        return np.array([op.data @ self._entries(op.col, op.row) for op in entries], dtype=complex)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        index = _grouped(np.arange(math.prod(self.chain.dims)), self.chain.dims, sites)
        reduced = np.empty((len(index),) * 2, dtype=complex)
        for rows in chunks(len(index), index.size):
            reduced[rows] = self._entries(index[rows, None], index[None]).sum(axis=-1)
        return reduced

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        if not all(np.array_equal(basis, np.eye(len(basis))) for basis in bases):
            return super()._shots(count, bases, rng)
        states = np.arange(math.prod(self.chain.dims))
        return from_probabilities(self._entries(states, states).real, self.chain.dims, count, rng)

    def purity(self) -> float:
        return float(np.vdot(self._matrix, self._matrix).real)

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, factor * self._matrix)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"matrix": self._matrix}

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> DenseState:
        if "matrix" in arrays:
            return DenseState(chain, arrays["matrix"])
        layout = Layout.from_arrays(math.prod(chain.dims), arrays)
        return BlockState(chain, layout, arrays["values"])


class BlockState(DenseState):
    """``factor`` times the Hermitian operator that ``vector`` holds, which is never copied."""

    def __init__(
        self, chain: Chain, layout: Layout, vector: np.ndarray, factor: float = 1.0
    ) -> None:
        State.__init__(self, chain)
        self._layout, self._vector, self._factor = layout, vector, factor

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._factor * self._layout.entries(self._vector, rows, columns)

    def _blocks(self) -> tuple[Layout, np.ndarray]:
        return self._layout, self._vector if self._factor == 1 else self._factor * self._vector

    def purity(self) -> float:
        return float(self._vector @ self._vector) * self._factor**2

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, self._layout, self._vector, factor * self._factor)

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = self._layout.to_arrays(self._vector)
        arrays["values"] *= self._factor
        return arrays


def state_in_blocks(chain: Chain, layout: Layout, vector: np.ndarray) -> DenseState:
    """The state that a vector holds. It may keep the vector, which must then stay unchanged."""
    if layout.dimension > _LARGEST_PLAIN_MATRIX:
        return BlockState(chain, layout, vector)
    states = np.arange(layout.dimension)
    return DenseState(chain, layout.entries(vector, states[:, None], states))


class KetEnsemble(State):
    """The equal mixture of some state vectors, given as rows; with one row, a pure state."""

    _kind = "kets"

    def __init__(self, chain: Chain, kets: np.ndarray) -> None:
        super().__init__(chain)
        self._members = kets

    def _picked(self, members: np.ndarray) -> Self:
        return type(self)(self.chain, self._members[members])

    @classmethod
    def _joined(cls, ensembles: Sequence[Self]) -> Self:
        return cls(ensembles[0].chain, np.vstack([part._members for part in ensembles]))

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        kets = self._members.T
        totals = [np.vdot(kets, operator.to_sparse() @ kets) for operator in operators]
        return np.array(totals, dtype=complex) / len(self._members)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        kets = _grouped(self._members, self.chain.dims, sites)
        return np.tensordot(kets, kets.conj(), ([0, 2], [0, 2])) / len(kets)

    def purity(self) -> float:
        kets = self._members
        gram = kets @ kets.conj().T if len(kets) < kets.shape[1] else kets.T @ kets.conj()
        return float(np.vdot(gram, gram).real) / len(kets) ** 2

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        return from_probabilities(
            ket_probabilities(self._members, bases), self.chain.dims, count, rng
        )

    def _kets(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(self._members), 1 / len(self._members)), self._members

    def _scaled(self, factor: float) -> Self:
        return type(self)(self.chain, math.sqrt(factor) * self._members)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"kets": self._members}

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(chain, arrays["kets"])
