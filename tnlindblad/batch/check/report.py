"""A job as it was read: what ``tnlindblad check`` prints."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ..._display import listed
from ..._resources import format_bytes, free_memory
from ...errors import InputError
from ...system.operators import Operator
from ..expressions import Scope
from ..job import Job, tables_of
from ..source import JobText
from ..summands import Summand, inner_sums, summands
from ..syntax import parse
from ..tables import entries
from .memory import memory_of

_SHOWN = 6


def _some(words: Sequence[str]) -> str:
    return ", ".join(words if len(words) <= _SHOWN else [*words[: _SHOWN - 2], "...", words[-1]])


def _coverage(term: Summand, scope: Scope, choices: Sequence[Any]) -> str:
    groups = [tuple(dict.fromkeys(term.sites(scope, indices))) for indices in choices]
    if not (distinct := list(dict.fromkeys(groups))):
        return "on no site"
    if max(map(len, distinct)) == 1:
        words = f"site{'s' * (len(distinct) > 1)} {listed(sorted(g[0] for g in distinct))}"
    else:
        words = f"sites {_some([str(group).replace(',)', ')') for group in distinct])}"
    repeats = f", {len(groups)} times in all" if len(groups) > len(distinct) else ""
    return f"on {words}{repeats}"


def _terms(tree: ast.expr, scope: Scope) -> Iterator[str]:
    for part in (tree, *inner_sums(tree)):
        # An inner sum(...) that uses an index of the outer entry has no sites of its own.
        with suppress(InputError):
            choices, inside = scope.choices(part), "" if part is tree else "summed: "
            for term in summands(part, scope):
                if term.placed:
                    yield f"    {inside}{term.text} {_coverage(term, scope, choices)}"


def _first(tree: ast.expr, scope: Scope) -> Iterator[str]:
    """With its numbers, since that shows how the coefficients were read."""
    for indices in scope.choices(tree, 1):
        value = scope.peek(tree, indices)
        where = ", ".join(f"{name} = {index}" for name, index in indices.items())
        text = value._text() if isinstance(value, Operator) else "a multiple of the identity"
        yield f"    {f'at {where}' if where else 'in all'}: {text.replace('+ -', '- ')}"


def _entry(source: JobText, scope: Scope, given: Any, *keys: str) -> Iterator[str]:
    place = source.place(*keys, entry=given).removeprefix(f"{source.name}, ").partition(" (")[0]
    name = f"{keys[1]} = " if keys[0] == "observables" else ""
    yield f"  {place}: {name}{' '.join(str(given).split())}"
    if isinstance(given, str):
        yield from _terms(parse(given), scope)
        yield from _first(parse(given), scope)


def _value(given: Any, scope: Scope) -> str:
    if isinstance(given, list):
        return f"[{_some([_value(entry, scope) for entry in given])}]"
    value = scope.peek(parse(given), {}) if isinstance(given, str) else given
    return f"{value:.6g}" if isinstance(value, int | float | complex) else str(given)


def model_lines(source: JobText, job: Job) -> Iterator[str]:
    data, scope, chain = tables_of(source, job.overrides), job.scope, job.model.chain
    labels = _some(list(dict.fromkeys(site.label for site in chain.sites)))
    yield f"Chain: {len(chain)} site{'s' * (len(chain) > 1)} ({labels}), counted from 0"
    if scope.parameters:
        yield "Parameters:"
        yield from (
            f"  {name} = {_value(given, scope)}" for name, given in scope.parameters.items()
        )
    lists = {
        f"Hamiltonian (hbar = {job.model.hbar:g})": ("model", "hamiltonian"),
        f"Jumps ({len(job.model.jumps)} in all)": ("model", "jumps"),
        "Ground state of": ("initial", "ground"),
    }
    for title, (section, key) in lists.items():
        if found := entries(data.get(section, {}).get(key, [])):
            yield f"{title}:"
        for given in found:
            yield from _entry(source, scope, given, section, key)
    if job.observables:
        yield "Observables:"
    for name, value in data.get("observables", {}).items():
        for given in entries(value):
            yield from _entry(source, scope, given, "observables", name)
    for key in data.get("initial", {}).keys() - {"ground"}:
        yield f"Initial state: {key} = {data['initial'][key]!r:.80}"
    if job.solver != "steady_state":
        yield f"Times: {len(job.times)} from {job.times[0]:g} to {job.times[-1]:g}"
    if events := job.options.get("events"):
        kinds = [type(event).__name__.lower() for event in events]
        yield f"Events: {', '.join(f'{kinds.count(x)} {x}(s)' for x in dict.fromkeys(kinds))}"


def solver_lines(job: Job, backend: str) -> Iterator[str]:
    settings = [f"{k} = {v}" for k, v in job.options.items() if k not in ("backend", "events")]
    yield f"Solver: {', '.join([job.solver, f'backend {backend}', *settings])}"
    memory = memory_of(job, backend)
    lack = (
        f". Only {format_bytes(free)} are free here"
        if memory.size > (free := free_memory())
        else ""
    )
    yield f"Memory: {memory.words}{lack}"
