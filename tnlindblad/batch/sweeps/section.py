"""The [sweep] of a job file. Each point is the job with some more words of ``--set``."""

from __future__ import annotations

import dataclasses
import json
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import real_number
from ...errors import InputError
from ...sweeps.grid import Point, checked_values, key_of, points_of, require_few_enough
from ..job import Job, full_key, identity_of, job_of, tables_of
from ..source import JobText
from ..tables import Table, whole

_RANGE_KEYS = {"start", "stop", "step", "count"}
_PLACEMENT = ("workers", "progress", "store", "checkpoint")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(x)}' for key, x in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True, eq=False)
class SweepJob:
    source: JobText
    given: tuple[str, ...]
    """All words of ``--set``."""
    fixed: tuple[str, ...]
    """Those of them that change every point."""
    axes: dict[str, list[Any]]
    points: list[Point]
    options: Table
    """The section [run]."""

    def overrides(self, point: Point) -> tuple[str, ...]:
        return (*self.fixed, *(f"{name}={_toml(value)}" for name, value in point.items()))

    def job(self, point: Point) -> Job:
        return job_of(self.source, self.overrides(point))

    def key(self, point: Point) -> str:
        """What a rerun knows the point by, however its values came to be set."""
        data = tables_of(dataclasses.replace(self.source, overridden={}), self.overrides(point))
        data.pop("sweep", None)
        identity = identity_of(data)
        places = {".".join(full_key(name, data)): value for name, value in point.items()}
        others = {k: v for k, v in places.items() if ".".join(k.split(".")[:2]) not in identity}
        return key_of([identity, others])

    @property
    def digest(self) -> str:
        """Of all that the job says, with its times and its list of points."""
        data = tables_of(dataclasses.replace(self.source, overridden={}), self.fixed)
        return key_of([data | {"sweep": None}, list(self.axes.items())])


def _is_range(given: Any) -> bool:
    is_table = isinstance(given, dict) and given.keys() <= _RANGE_KEYS
    return is_table and not any(isinstance(value, list | dict) for value in given.values())


def _range(table: Table) -> list[Any]:
    """Both ends are included, as for [times]. Whole numbers stay whole."""
    if table.keys() - {"start"} == {"count"}:
        require_few_enough(count := whole(table["count"], "count"))
        first = whole(table.get("start", 0), "start", 0)
        return list(range(first, first + count))
    if table.keys() - {"step", "count"} != {"start", "stop"} or len(table) != 3:
        raise InputError("a range is { count }, { start, stop, count } or { start, stop, step }.")
    start, stop = (real_number(table[key], key) for key in ("start", "stop"))
    if "count" in table:
        count = whole(table["count"], "count", 2)
        step = (stop - start) / (count - 1)
    else:
        step = real_number(table["step"], "step")
        if not step or not 0 <= (stop - start) / step < math.inf:
            raise InputError(f"steps of {step:g} do not lead from {start:g} to {stop:g}.")
        count = math.floor((stop - start) / step + 1e-9) + 1
    require_few_enough(count)
    if isinstance(table["start"], int) and step.is_integer():
        return [table["start"] + int(step) * k for k in range(count)]
    # Rounded on the scale of the range, three steps of 0.1 from -0.3 are the 0 that was meant.
    digits = 14 - math.floor(math.log10(max(abs(start), abs(stop)) or 1))
    return [round(float(x), digits) + 0.0 for x in start + step * np.arange(count)]


def _flattened(table: Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted name without quotes as tables within tables."""
    for key, given in table.items():
        is_dotted = isinstance(given, dict) and not _is_range(given)
        if is_dotted and any(isinstance(value, list | dict) for value in given.values()):
            yield from _flattened(given, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", given


def _values(name: str, given: Any) -> list[Any]:
    return checked_values(name, _range(given) if isinstance(given, dict) else given)


def _place(name: str, data: Table) -> tuple[str, ...]:
    keys = full_key(name, data)
    if len(keys) < 2 or keys[0] == "sweep" or (keys[0] == "run" and keys[1] in _PLACEMENT):
        raise InputError(f"{name} changes no result, so it cannot be swept.")
    return keys


def _new_values(text: str, old: list[Any]) -> Any:
    """A list or range that ``--set`` gives for a swept name; ``None`` if it gives one value."""
    with suppress(ValueError, RecursionError):
        given = tomllib.loads(f"value = {text}")["value"]
        is_deeper = isinstance(given, list) and not any(isinstance(value, list) for value in old)
        if is_deeper or _is_range(given):
            return given
    return None


def read_study(
    source: JobText, overrides: Sequence[str], more: Mapping[str, Any] | None = None
) -> Job | SweepJob:
    """A job, with its sweep if it has one. ``more`` adds to [sweep].

    Setting a swept name to one value takes it out of the sweep, and to a list replaces its values.
    """
    scratch = dataclasses.replace(source, overridden={})
    data = tables_of(scratch, [words for words in overrides if words.startswith("sweep.")])
    if "sweep" not in data and not more:
        return job_of(source, overrides)
    axes, places = {}, dict[tuple[str, ...], str]()
    for name, given in (dict(_flattened(data.get("sweep", {}))) | dict(more or {})).items():
        with scratch.at("sweep", *name.split(".")):
            if (other := places.setdefault(_place(name, data), name)) != name:
                raise InputError(f"{name} and {other} are the same thing; leave one out.")
            axes[name] = _values(name, given)
    if not axes:
        with scratch.at("sweep"):
            raise InputError("this section is empty; give a name and its values, or leave it out.")
    fixed = []
    for words in (words for words in overrides if not words.startswith("sweep.")):
        name, _, text = (word.strip() for word in words.partition("="))
        try:
            swept = places.get(full_key(name, data), "")
            if swept in axes and (given := _new_values(text, axes[swept])) is not None:
                axes[swept] = _values(swept, given)
                continue
        except InputError as error:
            raise InputError(f"--set {words}: {error}") from None
        axes.pop(swept, None)
        fixed.append(words)
    if not axes:
        return job_of(source, fixed)
    options = tables_of(scratch, fixed).get("run", {})
    for key in options.keys() & {"store", "checkpoint"}:
        with scratch.at("run", key):
            raise InputError(
                "the points of a sweep keep their work beside its output; leave this out."
            )
    with scratch.at("sweep"):
        points = points_of(axes)
    source = dataclasses.replace(source, swept=tuple(axes))
    return SweepJob(source, tuple(overrides), tuple(fixed), axes, points, options)
