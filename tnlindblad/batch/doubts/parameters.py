"""Doubts about parameters, or entries of them, that have no effect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..._display import listed
from ..disorder import REALIZATION
from ..expressions import Scope
from ..tables import Table


def _unused(name: str, homes: Mapping[str, str]) -> str:
    if name == REALIZATION:
        return (
            "no parameter is random, so all realizations are read as the same model. Define one, "
            "as in h = { uniform = [-1, 1] }, or leave realization out."
        )
    remedy = "Use it in one"
    if name in homes:
        remedy = f"For the setting of that name, move it to [{homes[name]}]"
    return f"{name} is read as a parameter, but no expression uses it. {remedy}; or else delete it."


def _unread_entries(name: str, size: int, scope: Scope) -> Iterator[str]:
    unread = [k for k in range(size) if k not in scope.entries_read[name]]
    length = len(scope.chain)
    # A value for each site may well serve a term that lives on only some of them.
    if unread and (size != length or unread == [length - 1]):
        ring = ", or close the ring with (i+1) % L" if size == length else ""
        yield (
            f"{name} has {size} entries, but on {length} sites {name}[{listed(unread)}] is never "
            f"read. To use all, change the length{ring}; or else shorten the list."
        )


def parameter_doubts(
    name: str, data: Table, scope: Scope, homes: Mapping[str, str]
) -> Iterator[str]:
    """``homes`` has the section of each key of a job file."""
    given = scope.parameters[name]
    if name not in scope.names_used:
        yield _unused(name, homes)
    elif name == "hbar" and given != 1 and "hbar" not in data["model"]:
        yield (
            "hbar is read as a plain parameter, and the equation of motion keeps hbar = 1. To use "
            'it there too, write hbar = "hbar" under [model]; or else write hbar = 1 there.'
        )
    elif name in scope.lists_run_over and name not in scope.random:
        yield from _unread_entries(name, len(given), scope)
