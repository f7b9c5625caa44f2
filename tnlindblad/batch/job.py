"""A job file, with the command line's changes, as a checked solver call."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import tomllib
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import flag, one_of, suggestion
from ..errors import InputError
from ..methods import Method, Truncation
from ..runs.request import checked_accuracy, checked_tolerance
from ..runs.selection import choose_backend
from ..solvers.evolve import evolve
from ..solvers.steady_state import steady_state
from ..solvers.trajectories import checked_count, trajectories
from ..system.initial import ProductState, ThermalState
from ..system.model import Model
from . import sections
from .disorder import REALIZATION, SEEDS_PER_REALIZATION, is_random
from .doubts.search import doubts_about
from .experiment import read_events, read_shots
from .expressions import Scope
from .sections import KEYS, Ground
from .source import JobText
from .tables import Table, require_known, whole

SOLVERS: dict[str, Callable[..., Any]] = {
    "evolve": evolve,
    "trajectories": trajectories,
    "steady_state": steady_state,
}
_SECTIONS = (
    "chain",
    "parameters",
    "model",
    "initial",
    "times",
    "events",
    "observables",
    "shots",
    "run",
    "sweep",
)
_METHODS = {kind.__name__.lower(): kind for kind in typing.get_args(Method)}
# Arguments that other sections or the command line supply.
_NOT_IN_RUN = ("observables", "events", "initial", "executor", "shard")
# These change how much is computed and where, but none of the numbers. The seed is compared
# with the one that a run has used, which may have been drawn. A tighter accuracy extends a run.
_NOT_IDENTIFYING = ("n", "seed", "workers", "progress", "store", "checkpoint", "accuracy")


@dataclass(frozen=True, eq=False)
class Job:
    text: str
    overrides: tuple[str, ...]
    identity: Table
    """The values that make this job what it is, by dotted key; its times are apart."""
    solver: str
    model: Model
    initial: ProductState | ThermalState | Ground | None
    times: np.ndarray
    observables: dict[str, Any]
    options: Table
    """The solver's other keyword arguments."""
    shots: Table | None
    """The arguments of ``sample`` for the final state."""
    scope: Scope
    doubts: tuple[str, ...]
    """The warnings about lines that may not mean what they seem to."""
    seed_offset: int
    """What the realization has added to the job's seed."""

    @property
    def record(self) -> Table:
        """What a result keeps of its job."""
        record = {"text": self.text, "overrides": list(self.overrides), "identity": self.identity}
        random = {name: self.scope.parameters[name] for name in self.scope.random}
        more = {"shots": self.shots_record, "doubts": list(self.doubts), "random": random}
        return record | {key: value for key, value in more.items() if value}

    @property
    def shots_record(self) -> str | None:
        return None if self.shots is None else repr(self.shots)


@functools.cache
def _run_keys(solver: str) -> list[str]:
    parameters = inspect.signature(SOLVERS[solver]).parameters.values()
    names = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return ["solver", *(name for name in names if name not in _NOT_IN_RUN)]


def _homes() -> dict[str, str]:
    """The section of each key that ``--set`` takes by its name alone."""
    homes = {key: "run" for solver in SOLVERS for key in _run_keys(solver)}
    return homes | {key: name for name, keys in KEYS.items() for key in keys if name != "shots"}


def full_key(name: str, data: Table) -> tuple[str, ...]:
    """The place in the job of a name that ``--set`` or [sweep] gives."""
    parameters = dict.fromkeys([*data.get("parameters", {}), REALIZATION], "parameters")
    if "." in name:
        keys = tuple(word.strip() for word in name.split("."))
        one_of(keys[0], "section", _SECTIONS)
        if keys[0] == "parameters":
            one_of(keys[1], "parameter", parameters)
        return keys
    homes = _homes() | parameters
    if name not in homes:
        raise InputError(f"the job has no parameter or key {name!r}; {suggestion(name, homes)}")
    return homes[name], name


def _override(source: JobText, data: Table, words: str) -> None:
    name, equals, text = (word.strip() for word in words.partition("="))
    try:
        if not equals or not text:
            raise InputError("expected NAME=VALUE.")
        keys = full_key(name, data)
        table = data
        for key in keys[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} is not a table in the job; set it as a whole.")
    except InputError as error:
        raise InputError(f"--set {words}: {error}") from None
    try:
        # Levels such as 1010 are text, though they look like a number.
        is_levels = keys == ("initial", "product") and text.isdecimal()
        table[keys[-1]] = text if is_levels else tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        table[keys[-1]] = text
    source.overridden[keys] = words


def _settings(source: JobText, kind: Any, table: Any, key: str) -> Any:
    fields = dataclasses.fields(kind)
    if not isinstance(table, dict):
        raise InputError(f"expected a table such as {{ {fields[0].name} = ... }}, got {table!r}.")
    require_known(source, table, [field.name for field in fields], "run", key)
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in table:
            raise InputError(f"{kind.__name__} needs {field.name}.")
    return kind(**table)


def _option(source: JobText, key: str, value: Any) -> Any:
    if key == "method":
        table = dict(value) if isinstance(value, dict) else {"name": value}
        if not isinstance(name := table.pop("name", None), str):
            raise InputError('a method needs its name, as in { name = "taylor", dt = 0.1 }.')
        kind = _METHODS[one_of(name.lower().replace("_", ""), "method", _METHODS)]
        return _settings(source, kind, table, key)
    if key == "truncation":
        return _settings(source, Truncation, value, key)
    if key == "n":
        return checked_count(whole(value, key))
    if key in ("seed", "workers"):
        return whole(value, key, 0 if key == "seed" else 1)
    if key in ("estimate_error", "store_states", "record_jumps", "progress"):
        return flag(value, key)
    return checked_tolerance(value) if key == "tol" else value


def _read_run(source: JobText, table: Table, model: Model) -> tuple[str, Table]:
    every_key = dict.fromkeys(key for solver in SOLVERS for key in _run_keys(solver))
    with source.at("run", "solver"):
        if "solver" not in table:
            require_known(source, table, every_key, "run")
            raise InputError(f"[run] needs a solver: {', '.join(SOLVERS)}.")
        solver = one_of(table["solver"], "solver", SOLVERS)
    options = {}
    for key, value in table.items():
        with source.at("run", key):
            if key in every_key and key not in _run_keys(solver):
                raise InputError(f'solver = "{solver}" does not take {key}; leave it out.')
            require_known(source, {key: value}, _run_keys(solver), "run")
            options[key] = _option(source, key, value)
    del options["solver"]
    if solver == "trajectories" and "n" not in options:
        with source.at("run"):
            raise InputError("trajectories need their number, n; with accuracy, the most to draw.")
    if solver != "steady_state":
        with source.at("run", "backend"):
            method, truncation = options.get("method"), options.get("truncation")
            backend, library = options.get("backend", "auto"), options.get("array_library", "numpy")
            choose_backend(solver, backend, model, method, truncation, library)
    return solver, options


def identity_of(data: Table) -> Table:
    return {
        f"{section}.{key}": value
        for section, table in data.items()
        for key, value in (enumerate(table) if section == "events" else table.items())
        if section not in ("times", "shots") and not (section == "run" and key in _NOT_IDENTIFYING)
    }


def _refuse_unused_lattice(source: JobText, table: Table) -> None:
    for key, usual in (("lattice", "chain"), ("width", 1), ("periodic", False)):
        if table.get(key, usual) != usual:
            with source.at("chain", key):
                raise InputError(
                    "this only sets the bonds, which the job does not use; write its couplings "
                    'as in "bond(i, j) * Z[i]*Z[j]".'
                )


def read_job(path: Path, overrides: Sequence[str] = ()) -> Job:
    """``overrides`` are the NAME=VALUE words of ``--set``."""
    return job_of(JobText.read(path), overrides)


def tables_of(source: JobText, overrides: Sequence[str]) -> Table:
    """The sections of a job, with the changes made."""
    data = source.parsed()
    require_known(source, data, _SECTIONS)
    for section, table in data.items():
        if section == "events":
            if not (isinstance(table, list) and all(isinstance(entry, dict) for entry in table)):
                with source.at(section):
                    raise InputError("each event is a section of its own, headed [[events]].")
        elif not isinstance(table, dict):
            with source.at(section):
                raise InputError(f"this must be a section, headed [{section}].")
    for words in overrides:
        _override(source, data, words)
    for section, keys in KEYS.items():
        require_known(source, data.get(section, {}), keys, section)
    parameters = data.get("parameters", {})
    is_set = ("parameters", REALIZATION) in source.overridden
    if any(map(is_random, parameters.values())) or (
        is_set and isinstance(parameters[REALIZATION], int)
    ):
        # First, so that every other parameter can use it.
        data["parameters"] = {REALIZATION: 0} | parameters
    return data


def job_of(source: JobText, overrides: Sequence[str]) -> Job:
    """One run. Of a job with a [sweep], it is the point that the overrides choose."""
    source = dataclasses.replace(source, overridden={})
    data = tables_of(source, overrides)
    data.pop("sweep", None)

    def needed(section: str) -> Table:
        if section not in data:
            raise InputError(f"{source.name} has no [{section}] section.")
        return dict(data[section])

    chain = sections.read_chain(source, needed("chain"))
    scope = Scope(chain, sections.read_bonds(source, needed("chain"), chain))
    sections.read_parameters(source, data.get("parameters", {}), scope)
    model = sections.read_model(source, needed("model"), scope)
    solver, options = _read_run(source, needed("run"), model)
    initial, times = None, np.array([np.inf])
    if solver != "steady_state" or "initial" in data:
        initial = sections.read_initial(source, needed("initial"), scope, model)
    if solver != "steady_state":
        times = sections.read_times(source, needed("times"), scope)
    observables = sections.read_observables(source, data.get("observables", {}), scope)
    if "accuracy" in options:
        with source.at("run", "accuracy"):
            # A steady state with no observables is judged by all single-site values.
            judged = solver == "steady_state" or observables
            options["accuracy"] = checked_accuracy(options["accuracy"], judged)
    if solver == "steady_state":
        for name, value in observables.items():
            with source.at("observables", name):
                for operator in (
                    () if callable(value) else value if isinstance(value, list) else [value]
                ):
                    operator._require_constant("a steady state's observable")
    shots = read_shots(source, data["shots"], scope) if "shots" in data else None
    if shots and solver == "trajectories" and not options.get("store_states"):
        with source.at("shots"):
            raise InputError(
                "shots of trajectories come from their states; set store_states = true."
            )
    if data.get("events"):
        if solver == "steady_state":
            with source.at("events"):
                raise InputError("a steady state has no times for events to happen at.")
        options["events"] = read_events(source, data["events"], scope, times)
    if not scope.has_used_bonds:
        _refuse_unused_lattice(source, data["chain"])
    seed_offset = 0
    if scope.random and solver == "trajectories":
        seed_offset = SEEDS_PER_REALIZATION * int(data["parameters"][REALIZATION])
        if "seed" in options:
            options["seed"] += seed_offset
    return Job(
        source.text,
        tuple(overrides),
        identity_of(data),
        solver,
        model,
        initial,
        times,
        observables,
        options,
        shots,
        scope,
        doubts_about(source, data, scope, _homes()),
        seed_offset,
    )
