"""All doubts about a job, each with its line."""

from __future__ import annotations

import ast
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from typing import Any

from ...errors import InputError
from ..expressions import Scope
from ..source import JobText
from ..summands import inner_sums, summands
from ..syntax import parse
from ..tables import Table
from .coefficients import coefficient_doubts, jump_doubts
from .parameters import parameter_doubts
from .ranges import range_doubts
from .spelling import spelling_doubts

_ROLES = {
    ("model", "hamiltonian"): "hamiltonian",
    ("initial", "ground"): "hamiltonian",
    ("model", "jumps"): "jumps",
}


def _texts(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, list | dict):
        for entry in given.values() if isinstance(given, dict) else given:
            yield from _texts(entry)


def _term_doubts(tree: ast.expr, scope: Scope, role: str, is_added_up: bool) -> Iterator[str]:
    terms = summands(tree, scope)
    # An inner sum(...) that uses an index of the outer entry cannot be judged on its own.
    with suppress(InputError):
        yield from range_doubts(tree, terms, scope, is_added_up)
    with suppress(InputError):
        for indices in scope.choices(tree, 1):
            yield from coefficient_doubts(terms, scope, indices, role)


def expression_doubts(text: str, scope: Scope, role: str) -> list[str]:
    """``role`` is "hamiltonian", "jumps", or anything else for an operator that stands alone."""
    try:
        tree = parse(text)
    except InputError:
        # Levels and the names of things are text too.
        return []
    found = list(spelling_doubts(text, tree, scope))
    if role == "jumps":
        found += jump_doubts(tree, summands(tree, scope))
    if scope.has_operator(tree):
        found += _term_doubts(tree, scope, role, role == "hamiltonian")
        for inner in inner_sums(tree):
            found += _term_doubts(
                inner, scope, "hamiltonian" if role == "hamiltonian" else "", True
            )
    return list(dict.fromkeys(found))


def _section_doubts(source: JobText, section: str, table: Table, scope: Scope) -> Iterator[str]:
    for key, given in table.items():
        if (section, key) != ("initial", "product") or isinstance(given, list):
            for text in _texts(given):
                for doubt in expression_doubts(text, scope, _ROLES.get((section, key), "")):
                    yield f"{source.place(section, key, entry=text)}: {doubt}"


def doubts_about(
    source: JobText, data: Table, scope: Scope, homes: Mapping[str, str]
) -> tuple[str, ...]:
    """For a job that has been read. ``homes`` has the section of each key of a job file."""
    found = [
        f"{source.place('parameters', key)}: {doubt}"
        for key in data.get("parameters", {})
        for doubt in parameter_doubts(unicodedata.normalize("NFKC", key), data, scope, homes)
    ]
    if data["run"]["solver"] == "steady_state" and "times" in data:
        found.append(f"{source.place('times')}: a steady state has no use for this.")
    for section in ("parameters", "model", "initial", "times", "events", "observables"):
        is_list = section == "events"
        for position, table in enumerate(data.get(section, []) if is_list else [data.get(section)]):
            with source.in_table(section, position) if is_list else nullcontext():
                found += _section_doubts(source, section, table or {}, scope)
    return tuple(dict.fromkeys(found))
