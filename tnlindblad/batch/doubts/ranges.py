"""Doubts about the sites of a term. All terms of an entry run over the same i, or pairs i < j."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence

from ..expressions import Indices, Scope
from ..summands import Summand, written
from ..syntax import free_indices, runs_over_bonds

_Instance = frozenset[tuple[str, int]]
"""The names and sites of a term's operators at one value of the indices."""
_SHOWN = 3


def _instances(term: Summand, scope: Scope, choices: Sequence[Indices]) -> set[_Instance]:
    names = [written(node.value) for node in term.placed]
    return {frozenset(zip(names, term.sites(scope, x), strict=True)) for x in choices}


def _sites_in_words(instances: set[_Instance]) -> str:
    groups = sorted({tuple(sorted({site for _, site in instance})) for instance in instances})
    words = [str(group[0]) if len(group) == 1 else str(group) for group in groups]
    noun = "site" if len(groups) == len(groups[0]) == 1 else "sites"
    more = f" and {len(words) - _SHOWN} more" * (len(words) > _SHOWN)
    return f"{noun} {', '.join(words[:_SHOWN])}{more}"


def _spread(term: Summand, scope: Scope, indices: Indices) -> int:
    sites = term.sites(scope, indices)
    return max(sites, default=0) - min(sites, default=0)


def _as_read(term: Summand, terms: Sequence[Summand]) -> str:
    """Identities on the other terms' sites say that their range is meant."""
    others = {written(node.slice): node for other in terms for node in other.moving}
    for node in term.moving:
        others.pop(written(node.slice), None)
    return "*".join([term.text, *(f"{written(node)}**0" for node in others.values())])


def range_doubts(
    tree: ast.expr, terms: Sequence[Summand], scope: Scope, is_added_up: bool
) -> Iterator[str]:
    """``is_added_up``: the values of the index give one sum, and not an operator each."""
    slices = [frozenset(written(node.slice) for node in term.moving) for term in terms]
    if len(set(slices)) < 2 or not (choices := scope.choices(tree)):
        return
    kept = [_instances(term, scope, choices) for term in terms]
    widest = max(_spread(term, scope, choices[0]) for term in terms)
    names = {name for term in terms for node in term.moving for name in free_indices(node.slice)}
    for term, own in zip(terms, kept, strict=True):
        # In a jump such as c[i] + cdag[i+1], no term is a bystander of a wider one.
        if not is_added_up and _spread(term, scope, choices[0]) == widest:
            continue
        has = {name for node in term.placed for name in free_indices(node.slice)}
        numbers = (name for x in (*term.numbers, *term.divisors) for name in free_indices(x))
        remedy = (
            "give it an entry, or a sum(...), of its own; to keep this reading, write "
            f"{_as_read(term, terms)}."
        )
        # A term on both ends of a lattice's bond is not missing on the other pairs.
        if has and not (has == names and runs_over_bonds(tree)):
            lost = _instances(term, scope, scope.choices(term.product)) - own
            # A field that is split over both ends of a bond, as in X[i] + X[i+1], is meant so.
            if lost := lost.difference(*kept):
                repeats = " and is repeated on others" * (len(own) < len(choices))
                yield (
                    f"{term.text} is read only where the other terms of its entry fit too, so it "
                    f"is missing on {_sites_in_words(lost)}{repeats}. To have it once everywhere, "
                    + remedy
                )
                continue
        is_alone = sum(_same_names(term, other) for other in terms) == 1
        is_repeated = has < names and len(choices) > max(len(own), 1)
        if is_added_up and is_repeated and (not has or is_alone) and not (names - has) & {*numbers}:
            yield (
                f"{term.text} is read once for each {' and '.join(sorted(names))} of its entry, "
                f"{len(choices)} times in all. To count it once, " + remedy
            )


def _same_names(a: Summand, b: Summand) -> bool:
    return [written(node.value) for node in a.placed] == [written(node.value) for node in b.placed]
