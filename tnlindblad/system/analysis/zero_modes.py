"""Majorana modes that no term of a model touches, as at the ends of a topological wire.

Write each term as products of Majorana operators. Its graded commutator with one of those removes
that one from the products that have it, so the modes are the null space of a matrix.
"""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import scipy.sparse

from ..operators import Operator
from ..terms import Term
from .fermions import fermionic_terms, has_fermionic_form
from .symmetry import ROUNDING, fermion_sites

_X, _Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
_ON_SITE = {(): np.eye(2), (0,): _X, (1,): _Y, (0, 1): _X @ _Y}
# A weaker coupling acts at a rate below the rounding of the others.
_UNTOUCHED = 1e-7
# Each site with a number operator doubles the products of a term.
_MOST_SITES = 8


def _products(
    terms: Sequence[Term], places: dict[int, int]
) -> dict[tuple[tuple[int, ...], Hashable], complex]:
    """By their Majorana operators in ascending order, and their factors on other kinds of site."""
    summands = collections.defaultdict(list)
    for coefficient, factors, _ in terms:
        others = tuple((site, factor) for site, factor in factors if site not in places)
        choices = [
            [
                ([2 * places[site] + k for k in modes], weight)
                for modes, matrix in _ON_SITE.items()
                if (weight := np.vdot(matrix, factor.matrix) / 2)
            ]
            for site, factor in factors
            if site in places
        ]
        for chosen in itertools.product(*choices):
            product = tuple(mode for modes, _ in chosen for mode in modes)
            summands[product, others].append(coefficient * math.prod(w for _, w in chosen))
    return {
        key: sum(values)
        for key, values in summands.items()
        if abs(sum(values)) > ROUNDING * sum(map(abs, values))
    }


def _conditions(terms: Sequence[Term], places: dict[int, int]) -> Iterator[dict[int, complex]]:
    """Sums of a mode's weights that vanish, each scaled so that a weak term counts in full."""
    rows: dict[Hashable, dict[int, complex]] = collections.defaultdict(dict)
    for (product, others), coefficient in _products(terms, places).items():
        for k, mode in enumerate(product):
            rows[product[:k] + product[k + 1 :], others][mode] = (-1) ** k * coefficient
    for row in rows.values():
        largest = max(map(abs, row.values()))
        yield {mode: weight / largest for mode, weight in row.items()}


def has_untouched_fermion(operators: Sequence[Operator]) -> bool:
    """Whether two Majorana modes are left alone, so that their product commutes with all these."""
    places = {site: k for k, site in enumerate(fermion_sites(operators[0].chain))}
    if (
        not places
        or any(op._matrix is not None for op in operators)
        or not has_fermionic_form(operators)
    ):
        return False
    sums = list(map(fermionic_terms, operators))
    if any(len(term.factors) > _MOST_SITES for terms in sums for term in terms):
        return False
    rows = [row for terms in sums for row in _conditions(terms, places)]
    matrix = scipy.sparse.lil_array((len(rows), 2 * len(places)), dtype=complex)
    for k, row in enumerate(rows):
        matrix[k, list(row)] = list(row.values())
    squares = np.linalg.eigvalsh((matrix.conj().T @ matrix).toarray().real)
    return bool(squares[1] <= _UNTOUCHED**2 * squares[-1])
