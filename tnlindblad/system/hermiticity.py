"""Decide whether an operator is Hermitian without forming its matrix.

The terms of A - A† that do not cancel symbolically are put through random product functionals
that give 1 for the identity. A sum of products that is not zero gives zero with probability 0.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .operators import Operator
from .terms import Factor, Term, adjoint, collect

_DRAWS = 3  # One draw can come out small by chance.
RELATIVE_TOLERANCE = 1e-11  # Leaves room for the rounding of long sums.


@functools.lru_cache(4096)
def _probe(site: int, factor: Factor) -> np.ndarray:
    dim = len(factor.matrix)
    functionals = np.random.default_rng(site).normal(size=(_DRAWS, dim, dim))
    functionals[:, 0, 0] += 1 - np.trace(functionals, axis1=1, axis2=2)
    return np.asarray(np.tensordot(functionals, factor.matrix, 2))


def _probed(term: Term) -> np.ndarray:
    start = np.full(_DRAWS, term.coefficient, dtype=complex)
    return math.prod((_probe(*pair) for pair in term.factors), start=start)


def non_hermitian_part(operator: Operator, scale: float = 0.0) -> str | None:
    """Name what keeps a constant operator from being Hermitian; ``None`` if nothing does.

    Rounding is judged against the largest coefficient, or against ``scale`` if that is larger.
    """
    if (matrix := operator._matrix) is not None:
        excess = abs(matrix - matrix.conj().T).tocoo()
        if excess.data.max(initial=0) <= RELATIVE_TOLERANCE * max(scale, abs(matrix).max()):
            return None
        worst = excess.data.argmax()
        return f"the matrix element ({excess.row[worst]}, {excess.col[worst]})"
    terms = operator._terms
    floor = RELATIVE_TOLERANCE * max([scale, *(abs(term.coefficient) for term in terms)])
    negated = (Term(-coefficient, factors) for coefficient, factors, _ in map(adjoint, terms))
    left = [term for term in collect([*terms, *negated]) if abs(term.coefficient) > floor]
    if not left:
        return None
    values = np.array([_probed(term) for term in left])
    if np.all(abs(values.sum(axis=0)) <= RELATIVE_TOLERANCE * abs(values).sum(axis=0)):
        return None
    excess_by_factors = {term.factors: abs(term.coefficient) for term in left}
    culprit = max(terms, key=lambda term: excess_by_factors.get(term.factors, 0))
    return f"the term {operator.chain._describe(culprit)}"


def is_zero(operator: Operator, floor: float) -> bool:
    """Whether a constant operator has no term left above this size."""
    # Only zero is both Hermitian and anti-Hermitian.
    scale = floor / RELATIVE_TOLERANCE
    return all(non_hermitian_part(phase * operator, scale) is None for phase in (1, 1j))
