"""The parts of a job file that act on the state, or read more from it than mean values."""

from __future__ import annotations

from operator import methodcaller
from typing import Any

import numpy as np

from .._checks import flag, real_number
from ..errors import InputError
from ..states.mps import MPSEnsemble
from ..system.bases import product_basis
from ..system.events import Channel, Event, Gate, Measurement, timeline_of
from .expressions import Scope
from .source import JobText
from .tables import Table, entries, require_known, whole

_EVENT_KEYS = {"gate": ("sites",), "kraus": ("sites",), "measure": ("basis",)}
_READINGS = {"entropy": ("order",), "purity": (), "correlations": ()}
_MOST_EVENTS = 1_000_000


def _kind(
    source: JobText, table: Table, kinds: Table, *place: str, more: tuple[str, ...] = ()
) -> str:
    known = dict.fromkeys([*more, *kinds, *(key for keys in kinds.values() for key in keys)])
    require_known(source, table, known, *place)
    if len(found := [kind for kind in kinds if kind in table]) != 1:
        raise InputError(f"give exactly one of {', '.join(kinds)}.")
    if unused := table.keys() - {*more, found[0], *kinds[found[0]]}:
        raise InputError(f"{found[0]} does not take {unused.pop()}.")
    return found[0]


def _times(given: Any, scope: Scope) -> list[Any]:
    """A number, a list, or a table of start, stop and step."""
    if not isinstance(given, dict):
        return [scope.number(t) for t in entries(given)]
    if given.keys() != {"start", "stop", "step"}:
        raise InputError("a table of times needs start, stop and step.")
    start, stop, step = (
        real_number(scope.number(given[key]), key) for key in ("start", "stop", "step")
    )
    if not 0 <= stop - start < _MOST_EVENTS * step:
        raise InputError(f"start, stop and step must make 1 to {_MOST_EVENTS:,} rising times.")
    return list(start + step * np.arange(int((stop - start) / step + 1e-9) + 1))


def _events(source: JobText, table: Table, scope: Scope) -> list[Event]:
    kind = _kind(source, table, _EVENT_KEYS, "events", more=("time",))
    if "time" not in table:
        raise InputError("an event needs its time.")
    times, given = _times(table["time"], scope), table[kind]
    if kind == "measure":
        basis = scope.local(table["basis"]) if "basis" in table else None
        sites = [site for entry in entries(given) for (site,) in scope.site_groups([entry])]
        return [Measurement(times, site, basis) for site in sites]
    if kind == "kraus" and not isinstance(given, list):
        raise InputError("kraus must be a list.")
    members = [given] if kind == "gate" else given
    if "sites" in table:
        matrices = [scope.matrix(member) for member in members]
        calls = [(matrices, sites) for sites in scope.site_groups(entries(table["sites"]))]
    else:
        columns = [scope.operators(member)[0] for member in members]
        if len({len(column) for column in columns}) > 1:
            raise InputError("all entries of kraus must run over the same sites.")
        calls = [(list(row), None) for row in zip(*columns, strict=True)]  # type: ignore[misc]
    return [
        Gate(times, x[0], sites) if kind == "gate" else Channel(times, x, sites)
        for x, sites in calls
    ]


def read_events(
    source: JobText, tables: list[Table], scope: Scope, times: np.ndarray
) -> list[Event]:
    events = []
    for position, table in enumerate(tables):
        with source.in_table("events", position), source.at("events"):
            own = _events(source, table, scope)
            timeline_of(own, scope.chain, times)
            events += own
    return events


def read_function(source: JobText, table: Table, scope: Scope, name: str) -> methodcaller:
    """An observable that is a table, as a call of one of the state's methods."""
    kind = _kind(source, table, _READINGS, "observables", name)
    given = table[kind]
    arguments: list[Any] = []
    if kind == "purity" and not flag(given, "purity"):
        raise InputError("purity = false measures nothing; leave it out.")
    if kind == "correlations":
        if not isinstance(given, list) or len(given) != 2:
            raise InputError('correlations takes two operators, such as ["Sp", "Sm"].')
        arguments = [scope.local(entry) for entry in given]
    if kind == "entropy":
        if isinstance(given, dict):
            if not given.keys() <= {"start", "stop"} or "stop" not in given:
                raise InputError(
                    "a block of sites has a stop, which it leaves out, and may have a start."
                )
            start, stop = (
                whole(scope.number(given.get(key, 0)), key, 0) for key in ("start", "stop")
            )
            sites = list(range(start, min(stop, len(scope.chain) + 1)))
        else:
            sites = [site for entry in entries(given) for (site,) in scope.site_groups([entry])]
        arguments = [sites, scope.number(table.get("order", 1))]
    function = methodcaller(kind, *arguments)
    # A mistake in the arguments shows on any state, and should show before the run.
    function(MPSEnsemble(scope.chain, [[np.eye(1, dim)[..., None] for dim in scope.chain.dims]]))
    return function


def read_shots(source: JobText, table: Table, scope: Scope) -> Table:
    """The arguments of ``State.sample``."""
    with source.at("shots", "count"):
        if "count" not in table:
            raise InputError("give the count of shots.")
        count = whole(table["count"], "count")
    with source.at("shots", "seed"):
        seed = whole(table["seed"], "seed", 0) if "seed" in table else None
    with source.at("shots", "basis"):
        given = table.get("basis")
        basis: Any = None
        if isinstance(given, list) and all(isinstance(entry, str) for entry in given):
            basis = [scope.local(entry) for entry in given] * (
                len(scope.chain) // max(len(given), 1)
            )
        elif given is not None:
            basis = scope.local(given)
        product_basis(basis, scope.chain)
    return {"shots": count, "basis": basis, "seed": seed}
