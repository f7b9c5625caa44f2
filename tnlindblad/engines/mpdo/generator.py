"""The Lindbladian as a sum of products acting on the coefficients of an MPDO.

In a Hermitian basis the map rho -> A rho B† has the complex conjugate rho -> B rho A†. So the
Lindbladian is the real part of 2 K rho + sum(L rho L†), with K the no-jump part.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ...states.basis import hermitian_basis
from ...system.dynamics import Part
from ...system.operators import Operator
from ...system.terms import Factor, Term
from ...tn.arrays import Product


@functools.lru_cache(256)
def _superoperator(ket: Factor | None, bra: Factor | None) -> np.ndarray:
    """The matrix of rho -> ket rho bra† on one site, where ``None`` is the identity."""
    dim = next(len(factor.matrix) for factor in (ket, bra) if factor is not None)
    basis = images = hermitian_basis(dim)
    if ket is not None:
        images = ket.matrix @ images
    if bra is not None:
        images = images @ bra.matrix.conj().T
    matrix = basis.conj().reshape(dim**2, -1) @ images.reshape(dim**2, -1).T / dim
    # Exact zeros are what shows a symmetry to the decompositions.
    floor = 1e-15 * dim * np.abs(matrix).max()
    matrix = matrix.real * (abs(matrix.real) > floor) + 1j * matrix.imag * (
        abs(matrix.imag) > floor
    )
    return np.asarray(matrix)


def _sandwich(ket: Term, bra: Term) -> Product:
    kets, bras = dict(ket.factors), dict(bra.factors)
    factors = ((i, _superoperator(kets.get(i), bras.get(i))) for i in sorted(kets | bras))
    return ket.coefficient * bra.coefficient.conjugate(), tuple(factors)


def left_products(operator: Operator) -> list[Product]:
    """rho -> A rho. Its real part is (A rho + rho A†) / 2."""
    return [_sandwich(term, Term(1, ())) for term in operator._terms]


def _jump_products(terms: Sequence[Term]) -> Iterable[Product]:
    for term in terms:
        yield _sandwich(term, term)
    for ket, bra in itertools.combinations(terms, 2):
        coefficient, factors = _sandwich(ket, bra)
        yield 2 * coefficient, factors


def lindblad_products(part: Part) -> list[Product]:
    """Products whose real part is the Lindbladian: use ``build_mpo(..., real_part=True)``."""
    products = left_products(-2j * part.h_eff())
    for index, jump in enumerate(part.jumps):
        sign = -1 if index in part.negated else 1
        products += [(sign * weight, factors) for weight, factors in _jump_products(jump._terms)]
    return products
