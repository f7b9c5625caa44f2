"""Terms without their Jordan-Wigner strings, and operators on sites in another order.

An ``Operator`` holds products of matrices, strings included. In *fermionic form* the factors of a
term stand for fermion operators instead, multiplied in the order of their sites: one that is odd
brings its own string. So a term has factors only where it really acts.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..chain import Chain
from ..operators import Operator
from ..sites import Fermion
from ..terms import Factor, Term, collect, multiply, scaled_factor

PARITY = Factor(np.diag([1.0, -1.0]))
# Each factor that is neither even nor odd doubles the number of terms in fermionic form.
_MOST_MIXED = 6


@functools.lru_cache(1024)
def _even_and_odd(factor: Factor) -> list[tuple[complex, Factor | None]]:
    """Those parts of a fermion's factor that are not zero."""
    even = np.diag(factor.matrix.diagonal())
    parts = [part for part in (even, factor.matrix - even) if part.any()]
    return [scaled_factor(part) for part in parts] if parts[1:] else [(1, factor)]


def _is_fermion(chain: Chain, site: int) -> bool:
    return isinstance(chain.sites[site], Fermion)


def odd_sites(term: Term, chain: Chain) -> list[int]:
    """For a term whose factors are each even or odd."""
    return [i for i, f in term.factors if _is_fermion(chain, i) and not f.matrix.diagonal().any()]


def _homogeneous(term: Term, chain: Chain) -> Iterator[Term]:
    choices = [_even_and_odd(f) if _is_fermion(chain, i) else [(1, f)] for i, f in term.factors]
    for chosen in itertools.product(*choices):
        pairs = zip(term.factors, chosen, strict=True)
        factors = tuple((site, part) for (site, _), (_, part) in pairs if part is not None)
        yield Term(term.coefficient * math.prod(scale for scale, _ in chosen), factors, term.drive)


def _with_strings_toggled(term: Term, chain: Chain) -> Term:
    """From matrices to fermionic form, or back: each string squares to one."""
    ends = [*odd_sites(term, chain)[::-1], 0]
    string = [
        (site, PARITY)
        for high, low in zip(ends[::2], ends[1::2], strict=False)
        for site in range(low, high)
        if _is_fermion(chain, site)
    ]
    return multiply(term, Term(1, tuple(string))) if string else term


def has_fermions(chain: Chain) -> bool:
    return any(isinstance(site, Fermion) for site in chain.sites)


def has_fermionic_form(operators: Iterable[Operator]) -> bool:
    """Whether that form is of a bearable length."""
    return all(
        sum(_is_fermion(op.chain, i) and len(_even_and_odd(f)) > 1 for i, f in term.factors)
        <= _MOST_MIXED
        for op in operators
        if has_fermions(op.chain)
        for term in op._terms
    )


def fermionic_terms(operator: Operator) -> Sequence[Term]:
    chain = operator.chain
    if not has_fermions(chain):
        return operator._terms
    parts = (part for term in operator._terms for part in _homogeneous(term, chain))
    return collect(_with_strings_toggled(part, chain) for part in parts)


def sites_of(operators: Sequence[Operator]) -> list[int]:
    """Where they act, apart from their strings."""
    is_short = has_fermionic_form(operators)
    terms = (t for op in operators for t in (fermionic_terms(op) if is_short else op._terms))
    return sorted({site for term in terms for site, _ in term.factors})


def relabelled(operators: Iterable[Operator], order: Sequence[int]) -> Iterator[Operator]:
    """The same operators on a chain whose site k is their site ``order[k]``."""
    places, chain = np.argsort(order).tolist(), None
    for operator in operators:
        chain = chain or Chain(operator.chain.sites[site] for site in order)
        terms = []
        for term in fermionic_terms(operator):
            odd = [places[site] for site in odd_sites(term, operator.chain)]
            sign = (-1) ** sum(a > b for a, b in itertools.combinations(odd, 2))
            factors = tuple(sorted((places[site], factor) for site, factor in term.factors))
            moved = Term(sign * term.coefficient, factors, term.drive)
            terms.append(_with_strings_toggled(moved, chain))
        yield Operator(chain)._with_terms(terms)
