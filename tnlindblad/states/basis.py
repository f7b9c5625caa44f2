"""The Hermitian operator basis in which an MPDO is real.

On a site of dimension d there are d^2 Hermitian matrices B_k with B_0 = 1 and
Tr(B_j B_k) = d delta_jk: the Pauli matrices, or scaled Gell-Mann matrices. The coefficient of a
string is its expectation value, x = Tr(B_k1 ⊗ B_k2 ⊗ ... rho), so the trace is x[0, 0, ...] and
no factor grows with the length of the chain.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..system.expansion import diagonal_basis
from ..system.terms import Factor, Factors
from ..tn.tensors import decompose


@functools.cache
def hermitian_basis(dim: int) -> np.ndarray:
    """Axes (k, row, column): the diagonal matrices first, then an X and a Y per pair of levels."""
    matrices = [np.diag(row).astype(complex) for row in diagonal_basis(dim)]
    for row, column in itertools.combinations(range(dim), 2):
        for phase in (1, -1j):
            upper = np.zeros((dim, dim), complex)
            upper[row, column] = phase * math.sqrt(dim / 2)
            matrices.append(upper + upper.conj().T)
    basis = np.array(matrices)
    basis.flags.writeable = False
    return basis


def basis_parities(dim: int) -> np.ndarray:
    """1 for each basis matrix that changes the level by an odd number, and else 0."""
    steps = [column - row for row, column in itertools.combinations(range(dim), 2)]
    return np.concatenate([np.zeros(dim, int), np.repeat(steps, 2).astype(int) % 2])


def string_weights(dim: int, gamma: float, coherence: float = 1.0) -> np.ndarray:
    """What reweighting multiplies the coefficients of one site by."""
    return 1 / np.repeat([1.0, gamma, gamma * coherence], [1, dim - 1, dim**2 - dim])


def reweighted(
    tensors: Sequence[np.ndarray], gamma: float, coherence: float = 1.0
) -> list[np.ndarray]:
    """Apply ``string_weights`` on every site; the reciprocals undo it."""
    return [c * string_weights(math.isqrt(c.shape[1]), gamma, coherence)[:, None] for c in tensors]


class StringWeights(NamedTuple):
    """How truncation favours short strings; the first two are the settings of ``Truncation``."""

    reweight: float = 1.0
    locality: float = 1.0
    coherence: float = 1.0
    """Off-diagonal matrices count this many times less than diagonal ones."""

    @property
    def per_site(self) -> float:
        """How much less a typical string counts for each site; half of its factors are diagonal."""
        return self.reweight * self.locality * math.sqrt(self.coherence)

    def raised(self, power: float) -> StringWeights:
        """Milder weights for a power below 1, and stronger ones above."""
        return StringWeights(*(round(weight**power, 3) for weight in self))

    def magnification(self, factors: Factors) -> float:
        """Roughly how much more a product of operators feels truncation for the weights."""
        exponent = (factors[-1][0] - factors[0][0]) * math.log(self.locality) / 2
        exponent += sum(_log_magnification(f, self.reweight, self.coherence) for _, f in factors)
        return math.exp(min(exponent, 100))


@functools.lru_cache(4096)
def _log_magnification(factor: Factor, reweight: float, coherence: float) -> float:
    """An operator's norm grows in the dual of the weighted norm, and that of a pure site falls."""
    sizes, dim = abs(coefficients_of(factor.matrix)), len(factor.matrix)
    growth = np.linalg.norm(sizes / string_weights(dim, reweight, coherence))
    fall = math.sqrt((1 + (dim - 1) / reweight**2) / dim)
    return math.log(growth * fall / np.linalg.norm(sizes))


def coefficients_of(matrix: np.ndarray) -> np.ndarray:
    """Tr(B_k M) of a single-site matrix."""
    dim = len(matrix)
    return np.asarray(hermitian_basis(dim).reshape(dim**2, -1) @ matrix.T.ravel())


def matrix_tensors(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Coefficient tensors (left, k, right) as MPO tensors (left, ket, bra, right)."""
    dims = [math.isqrt(tensor.shape[1]) for tensor in tensors]
    return [
        np.einsum("akb,kij->aijb", tensor, hermitian_basis(dim) / dim, optimize=True)
        for tensor, dim in zip(tensors, dims, strict=True)
    ]


def coefficient_tensors(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The inverse of ``matrix_tensors``. They are complex, even if the operator is Hermitian."""
    return [
        np.einsum("aijb,kji->akb", tensor, hermitian_basis(tensor.shape[1]), optimize=True)
        for tensor in tensors
    ]


def mps_of_matrix(matrix: np.ndarray, dims: Sequence[int]) -> list[np.ndarray]:
    """The real coefficient MPS of a Hermitian matrix on a whole chain."""
    tensor = matrix.reshape(tuple(dims) * 2)
    for done, dim in enumerate(dims):
        tensor = np.tensordot(tensor, hermitian_basis(dim), ([0, len(dims) - done], [2, 1]))
    return decompose(tensor.real)
