"""Fermion parity: P = (-1)^N, with N the number of fermions. Spins and bosons are even."""

from __future__ import annotations

import math

import numpy as np

from .chain import Chain
from .hermiticity import non_hermitian_part
from .operators import Operator
from .sites import Fermion
from .terms import Term, collect, multiply, product_term


def fermion_sites(chain: Chain) -> list[int]:
    return [site for site, kind in enumerate(chain.sites) if isinstance(kind, Fermion)]


def parity_operator(chain: Chain) -> Operator:
    signs = ((site, np.diag([1.0, -1.0])) for site in fermion_sites(chain))
    return Operator(chain, (product_term(1, signs),))


def _term_parity(term: Term, fermions: set[int]) -> int:
    """1 for even, -1 for odd, and 0 for neither."""
    matrices = (factor.matrix for site, factor in term.factors if site in fermions)
    return math.prod(int(not (m[0, 1] or m[1, 0])) - int(not m.diagonal().any()) for m in matrices)


def even_and_odd(operator: Operator) -> tuple[Operator, Operator]:
    """(O + POP) / 2 and (O - POP) / 2."""
    chain = operator.chain
    fermions, (string,) = set(fermion_sites(chain)), parity_operator(chain)._terms
    parts: dict[int, list[Term]] = {1: [], -1: []}
    for term in operator._terms:
        if parity := _term_parity(term, fermions):
            parts[parity].append(term)
            continue
        # Multiplied out, a product of k such factors would have 2^k terms; this has two.
        for sign, part in parts.items():
            mirrored = multiply(multiply(string._replace(coefficient=sign / 2), term), string)
            part += [term._replace(coefficient=term.coefficient / 2), mirrored]
    return Operator(chain, collect(parts[1])), Operator(chain, collect(parts[-1]))


def parity_of(operator: Operator) -> int:
    """Of a constant operator, up to rounding: 1 for even or zero, -1 for odd, 0 for neither."""
    scale = max((abs(term.coefficient) for term in operator._terms), default=0.0)

    def vanishes(part: Operator) -> bool:
        # Only zero is both Hermitian and anti-Hermitian.
        return all(non_hermitian_part(phase * part, scale) is None for phase in (1, 1j))

    even, odd = even_and_odd(operator)
    return 1 if vanishes(odd) else -1 if vanishes(even) else 0
