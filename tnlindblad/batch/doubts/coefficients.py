"""Doubts about a term's coefficient: i as the imaginary unit, t as hopping, a rate with no root."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...system.hermiticity import non_hermitian_part
from ...system.operators import Operator
from ..expressions import Indices, Scope
from ..summands import Summand, added, called, multiplied, written
from ..syntax import INDICES, free_indices, walked

_RATE = re.compile(r"(gamma|kappa|rate|γ|κ)(?!.*(sqrt|root|amp)).*|.*_rate", re.I)
_ANY_TIME = 0.6180339887


class _Nature(NamedTuple):
    """Of a term's operators, without its coefficient."""

    is_hermitian: bool
    is_diagonal: bool


def _nature(term: Summand, scope: Scope, indices: Indices) -> _Nature:
    value = scope.peek(term.product, indices)
    # A list may hold numbers among its operators.
    operator = value.at(_ANY_TIME) if isinstance(value, Operator) else Operator(scope.chain)
    matrices = (matrix for _, factors in operator._products() for _, matrix in factors)
    is_diagonal = not any(np.any(matrix - np.diag(matrix.diagonal())) for matrix in matrices)
    return _Nature(non_hermitian_part(operator, 0.0) is None, is_diagonal)


def _names(nodes: Sequence[ast.expr]) -> list[str]:
    return [node.id for node in nodes if isinstance(node, ast.Name)]


def _names_within(nodes: Sequence[ast.expr]) -> set[str]:
    return {x.id for node in nodes for x in walked(node) if isinstance(x, ast.Name)}


def _bare_indices(factors: Sequence[ast.expr]) -> list[str]:
    """Nobody writes the imaginary unit in two ways in one product."""
    if any(isinstance(getattr(factor, "value", None), complex) for factor in factors):
        return []
    return [name for name in _names(factors) if name in INDICES]


def _products_within(node: ast.expr) -> Iterator[tuple[list[ast.expr], bool]]:
    """The products inside one factor, and whether each is the argument of exp."""
    is_exponent = called(node) == "exp"
    inner = node.args[0] if isinstance(node, ast.Call) and is_exponent else node
    if is_exponent or len(added(inner)) > 1:
        for part in added(inner):
            factors = multiplied(part)[0]
            # As in (i - 1), an index that stands alone in a sum is a position.
            if is_exponent or len(factors) > 1:
                yield factors, is_exponent


def _imaginary_units(
    term: Summand, terms: Sequence[Summand], scope: Scope, indices: Indices, role: str
) -> Iterator[str]:
    """The indices that stand where an imaginary unit would make sense."""
    nature = functools.cache(lambda summand: _nature(summand, scope, indices))
    on_sites = {name for other in terms for x in other.placed for name in free_indices(x.slice)}
    # The phase of a whole jump operator has no effect, so nobody would write one.
    has_phase = role != "jumps" or len(terms) > 1
    for name in _bare_indices(term.numbers):
        is_first = _names(term.numbers[:1]) == [name]
        if (
            name not in on_sites
            or (has_phase and not nature(term).is_hermitian)
            or (role == "hamiltonian" and is_first)
            or (role != "hamiltonian" and len(terms) > 1 and is_first)
            or (
                not nature(term).is_diagonal
                and any(other is not term and not nature(other).is_diagonal for other in terms)
            )
        ):
            yield name
    for factor in term.numbers:
        for inner, is_exponent in _products_within(factor):
            bare = _bare_indices(inner)
            for name in bare:
                is_angle = is_exponent and (len(bare) > 1 or {"pi", "t"} & _names_within(inner))
                is_complex = is_exponent or _names(inner[:1]) == [name]
                if (
                    name not in on_sites
                    or is_angle
                    or (is_complex and has_phase and not nature(term).is_hermitian)
                ):
                    yield name


def _is_hopping(term: Summand, scope: Scope, indices: Indices) -> bool:
    """Whether t stands where a constant would. In t/T or cos(t) it is plainly the time."""
    is_factor = "t" in _names(term.numbers)
    is_summand = any("t" in _names(added(factor)) for factor in term.numbers)
    if not is_summand or _names_within(term.divisors) & scope.parameters.keys():
        return False
    if is_factor and len(term.numbers) == 1 and not term.divisors:
        return True
    is_wide = len(set(term.sites(scope, indices))) > 1 or not term.placed
    return is_wide and not _nature(term, scope, indices).is_diagonal


def coefficient_doubts(
    terms: Sequence[Summand], scope: Scope, indices: Indices, role: str
) -> Iterator[str]:
    """``indices`` are any values that keep the terms on the chain."""
    for term in terms:
        for name in _imaginary_units(term, terms, scope, indices, role):
            yield (
                f"the factor {name} is read as the number of a site. For the imaginary unit, write "
                f"1j; for the site, write ({name} + 0)."
            )
        if _is_hopping(term, scope, indices):
            yield (
                "the factor t is read as the time, so its term grows as a ramp. For a constant, "
                "define one such as t_hop = 1.0 under [parameters]; for the time, define "
                'time = "t" there. Then write that name for t.'
            )
        for name in _names(term.numbers) if role == "jumps" else ():
            if _RATE.fullmatch(name) and not re.search(r"sqrt|\*\*", str(scope.parameters[name])):
                yield (
                    f"a jump carries the root of its rate, so this is read as the rate {name}**2. "
                    f"For the rate {name}, write sqrt({name}); for its square, sqrt({name}**2)."
                )


def jump_doubts(tree: ast.expr, terms: Sequence[Summand]) -> Iterator[str]:
    if not terms:
        yield (
            "this jump has no operator, so it is read as a multiple of the identity and does "
            "nothing. Write the rate and its operator as one product, or leave it out."
        )
    has_roots = all("sqrt" in map(called, multiplied(part)[0]) for part in added(tree))
    kinds = {tuple(written(node.value) for node in term.placed) for term in terms}
    if has_roots and len(added(tree)) > 1 and len(kinds) > 1:
        yield (
            "this sum is read as one jump, whose parts interfere. For independent channels, give "
            "each part an entry of its own; for one jump, write 1*(...) around the sum."
        )
