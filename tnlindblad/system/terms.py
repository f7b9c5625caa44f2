"""Products of single-site matrices: what an ``Operator`` is a sum of."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..errors import InputError

# Products of the same few matrices recur in every term, so they are remembered.
_REMEMBERED = 1024
_ENTRIES_PER_CHUNK = 2**22  # Bounds the memory of entries that are not yet added up.


class Factor:
    """A single-site matrix scaled to a largest entry of 1, so that like terms can be collected."""

    __slots__ = ("_hash", "matrix")

    def __init__(self, matrix: np.ndarray) -> None:
        # Adding zero turns -0.0 into 0.0, which would otherwise hash differently.
        self.matrix: np.ndarray = np.ascontiguousarray(matrix, dtype=complex) + 0.0
        self.matrix.flags.writeable = False
        self._hash = hash(self.matrix.tobytes())

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self.matrix.tobytes() == other.matrix.tobytes()

    def __reduce__(self) -> tuple[type[Factor], tuple[np.ndarray]]:
        # The hash of bytes differs from process to process.
        return Factor, (self.matrix,)


@functools.cache
def level_projector(dim: int) -> Factor:
    """|0><0|"""
    return Factor(np.diag(np.eye(dim)[0]))


Factors = tuple[tuple[int, Factor], ...]
"""(site, factor) in increasing order of site; every other site carries the identity."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A user's function of time, and the times at which it is known to jump."""

    function: Callable[[float], complex]
    breakpoints: tuple[float, ...]

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Envelope)
            and self.function is other.function
            and self.breakpoints == other.breakpoints
        )

    def __call__(self, t: float) -> complex:
        returned = self.function(float(t))
        try:
            value = complex("nan" if isinstance(returned, str) else returned)
        except (TypeError, ValueError):
            value = complex("nan")
        if not cmath.isfinite(value):
            name = getattr(self.function, "__name__", repr(self.function))
            raise InputError(
                f"the coefficient {name} returned {returned!r} at t = {t:g}; "
                "it must return a finite number."
            )
        return value


Drive = tuple[tuple[Envelope, bool], ...]
"""A product of envelopes, each conjugated if its flag is set; empty for a constant."""


def drive_value(drive: Drive, t: float) -> complex:
    product = 1 + 0j
    for envelope, conjugate in drive:
        product *= envelope(t).conjugate() if conjugate else envelope(t)
    return product


class Term(NamedTuple):
    coefficient: complex
    factors: Factors
    drive: Drive = ()


def scaled_factor(matrix: np.ndarray) -> tuple[complex, Factor | None]:
    """Write a matrix as scale * factor, where ``None`` stands for the identity."""
    scale = complex(matrix.flat[np.abs(matrix).argmax()])
    if scale == 0 or np.array_equal(matrix, scale * np.eye(len(matrix))):
        return scale, None
    return scale, Factor(matrix / scale)


@functools.lru_cache(_REMEMBERED)
def _factor_product(left: Factor, right: Factor) -> tuple[complex, Factor | None]:
    return scaled_factor(left.matrix @ right.matrix)


@functools.lru_cache(_REMEMBERED)
def _factor_adjoint(factor: Factor) -> tuple[complex, Factor]:
    scale, result = scaled_factor(factor.matrix.conj().T)
    assert result is not None
    return scale, result


def product_term(coefficient: complex, matrices: Iterable[tuple[int, np.ndarray]]) -> Term:
    """The term for matrices on distinct sites, given in increasing order."""
    factors = []
    for site, matrix in matrices:
        scale, factor = scaled_factor(matrix)
        coefficient *= scale
        if factor is not None:
            factors.append((site, factor))
    return Term(complex(coefficient), tuple(factors))


def multiply(left: Term, right: Term) -> Term:
    coefficient = left.coefficient * right.coefficient
    factors = dict(left.factors)
    for site, factor in right.factors:
        if site not in factors:
            factors[site] = factor
            continue
        scale, product = _factor_product(factors.pop(site), factor)
        coefficient *= scale
        if product is not None:
            factors[site] = product
    return Term(coefficient, tuple(sorted(factors.items())), left.drive + right.drive)


def adjoint(term: Term) -> Term:
    coefficient = term.coefficient.conjugate()
    factors = []
    for site, factor in term.factors:
        scale, flipped = _factor_adjoint(factor)
        coefficient *= scale
        factors.append((site, flipped))
    drive = tuple((envelope, not conjugate) for envelope, conjugate in term.drive)
    return Term(coefficient, tuple(factors), drive)


def norm_bound(matrix: np.ndarray | scipy.sparse.csr_array) -> float:
    """A bound on the spectral norm that needs no decomposition."""
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())


@functools.lru_cache(_REMEMBERED)
def _factor_norm(factor: Factor, exact: bool) -> float:
    return float(np.linalg.norm(factor.matrix, 2)) if exact else norm_bound(factor.matrix)


def term_norm(term: Term, exact: bool = True) -> float:
    """The spectral norm without the drive; if not ``exact``, its ``norm_bound``."""
    return abs(term.coefficient) * math.prod(_factor_norm(f, exact) for _, f in term.factors)


def collect(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up like terms, and leave out those that come to exactly zero."""
    totals: dict[tuple[Factors, Drive], complex] = {}
    for coefficient, factors, drive in terms:
        totals[factors, drive] = totals.get((factors, drive), 0) + coefficient
    return tuple(Term(total, *key) for key, total in totals.items() if total != 0)


def sparse_sum(terms: Iterable[Term], dims: Sequence[int]) -> scipy.sparse.csr_array:
    """The matrix of a sum of constant terms, by index arithmetic: ``kron`` is far slower."""
    size = math.prod(dims)
    strides = [math.prod(dims[site + 1 :]) for site in range(len(dims))]

    @functools.lru_cache(16)
    def idle_offsets(busy: tuple[int, ...]) -> np.ndarray:
        index = tuple(0 if site in busy else slice(None) for site in range(len(dims)))
        return np.arange(size).reshape(dims)[index].ravel()

    def entries(term: Term) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.array([term.coefficient])
        for site, factor in term.factors:
            row, column = factor.matrix.nonzero()
            rows = np.add.outer(rows, row * strides[site]).ravel()
            columns = np.add.outer(columns, column * strides[site]).ravel()
            values = np.multiply.outer(values, factor.matrix[row, column]).ravel()
        idle = idle_offsets(tuple(site for site, _ in term.factors))
        rows, columns = np.add.outer(rows, idle).ravel(), np.add.outer(columns, idle).ravel()
        return rows, columns, values.repeat(len(idle))

    def assemble(chunk: list[tuple[np.ndarray, ...]]) -> scipy.sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*chunk, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))

    total = scipy.sparse.csr_array((size, size), dtype=complex)
    chunk: list[tuple[np.ndarray, ...]] = []
    pending = 0
    for term in terms:
        chunk.append(entries(term))
        pending += len(chunk[-1][0])
        if pending > _ENTRIES_PER_CHUNK:
            total, chunk, pending = total + assemble(chunk), [], 0
    return total + assemble(chunk) if chunk else total
