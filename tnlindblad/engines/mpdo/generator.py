"""The Lindbladian as a sum of products acting on the coefficients of an MPDO.

In a Hermitian basis the map rho -> A rho B† has the complex conjugate rho -> B rho A†. So the
Lindbladian is the real part of 2 K rho + sum(L rho L†), with K the no-jump part.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from ...states.basis import hermitian_basis
from ...states.majorana import ODD_STRINGS
from ...system.analysis.fermions import fermionic_terms, odd_sites
from ...system.chain import Chain
from ...system.dynamics import Part
from ...system.operators import Operator
from ...system.sites import Fermion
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


@functools.lru_cache(256)
def _majorana_factor(ket: Factor | None, bra: Factor | None, is_passed: bool) -> np.ndarray:
    """``_superoperator`` for a fermion in the basis of ``states.majorana``, but for a phase.

    ``is_passed`` says that an odd number of odd operators pass the site on their way to their own.
    """
    matrix = np.eye(4, dtype=complex) if ket is bra is None else _superoperator(ket, bra).copy()
    matrix[2:, :2] *= -1j
    return np.asarray(matrix * ODD_STRINGS if is_passed else matrix) + 0.0


def _majorana_sandwich(ket: Term, bra: Term, chain: Chain, parity: int) -> Product:
    """For terms in fermionic form that are both even, or both odd and on a rho of this parity.

    The ket's factors come in from the left and the bra's from the right. If they are odd, one of
    them passes each site beyond both. Those signs multiply to the parity of rho, so they can go.
    """
    kets, bras = dict(ket.factors), dict(bra.factors)
    odd_kets, odd_bras = set(odd_sites(ket, chain)), set(odd_sites(bra, chain))
    coefficient = ket.coefficient * bra.coefficient.conjugate() * parity ** (len(odd_kets) % 2)
    # The adjoint reverses the bra's factors, and each odd factor of the product has exp(i pi / 4).
    coefficient *= (-1) ** (len(odd_bras) // 2) * 1j ** (len(odd_kets ^ odd_bras) // 2)
    factors, kets_done, bras_done = [], 0, 0
    for site in range(min(kets | bras, default=0), max(kets | bras, default=-1) + 1):
        pair = kets.get(site), bras.get(site)
        if not isinstance(chain.sites[site], Fermion):
            factors += [(site, _superoperator(*pair))] if any(pair) else []
            continue
        kets_done += site in odd_kets
        coefficient *= (-1) ** (bras_done * (site in odd_kets))
        if (is_passed := bool((kets_done + bras_done) % 2)) or any(pair):
            factors.append((site, _majorana_factor(*pair, is_passed)))
        bras_done += site in odd_bras
    return coefficient, tuple(factors)


def left_products(operator: Operator, majorana: bool = False) -> list[Product]:
    """rho -> A rho. Its real part is (A rho + rho A†) / 2. With ``majorana``, A must be even."""
    if majorana:
        terms = fermionic_terms(operator)
        return [_majorana_sandwich(term, Term(1, ()), operator.chain, 1) for term in terms]
    return [_sandwich(term, Term(1, ())) for term in operator._terms]


def jump_products(jump: Operator, parity: int = 0) -> Iterable[Product]:
    """rho -> L rho L†, which is in the Majorana basis if given the ``parity`` of rho."""
    terms, sandwich = jump._terms, _sandwich
    if parity:
        terms = tuple(fermionic_terms(jump))
        sandwich = functools.partial(_majorana_sandwich, chain=jump.chain, parity=parity)
    for term in terms:
        yield sandwich(term, term)
    for ket, bra in itertools.combinations(terms, 2):
        coefficient, factors = sandwich(ket, bra)
        yield 2 * coefficient, factors


def sandwich_products(left: Operator, right: Operator) -> list[Product]:
    """rho -> left rho right."""
    return [_sandwich(ket, bra) for ket in left._terms for bra in right.dag()._terms]


def lindblad_products(part: Part) -> list[Product]:
    """Products whose real part is the Lindbladian: use ``build_mpo(..., real_part=True)``."""
    products = left_products(-2j * part.h_eff())
    return products + [product for jump in part.jumps for product in jump_products(jump)]
