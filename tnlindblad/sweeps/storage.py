"""Sweeps as HDF5 files, with a group for each point that is laid out like a result's file."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..results.result import Result
from ..results.storage import as_json, created, fields_of, opened, write_result
from .grid import Point

_FIRST_VERSION = 2


class Place(NamedTuple):
    """Where a result lies on disk."""

    path: Path
    group: str = "/"


@dataclass(frozen=True, eq=False)
class Entry:
    """A point, with its result or with why it has none."""

    point: Point
    key: str
    """What a rerun knows the point by."""
    result: Result | Place | None = None
    error: str = ""


def is_sweep(path: Path) -> bool:
    with opened(path) as file:
        return "points" in file


def write_sweep(
    path: str | os.PathLike[str],
    names: Sequence[str],
    info: dict[str, Any],
    entries: Iterable[Entry],
) -> None:
    """Results on disk are copied one at a time, so memory does not grow with the sweep."""
    with created(path, _FIRST_VERSION) as file, ExitStack() as stack:
        file.attrs["info"], file.attrs["names"] = as_json(info), as_json(names)
        points, sweeps = file.create_group("points"), {}
        for position, entry in enumerate(entries):
            name, result = str(position), entry.result
            if not isinstance(result, Place):
                group = points.create_group(name)
                if result is None:
                    group.attrs["error"] = entry.error
                else:
                    write_result(group, result)
            elif result.group == "/":
                with opened(result.path) as source:
                    points.copy(source["/"], name)
            else:
                if result.path not in sweeps:
                    sweeps[result.path] = stack.enter_context(opened(result.path))
                points.copy(sweeps[result.path][result.group], name)
            points[name].attrs.update(point=as_json(entry.point), key=entry.key)


def _groups(file: Any, path: Path) -> Iterator[Any]:
    if "points" not in file:
        raise InputError(f"{path} is the result of a single run, not of a sweep.")
    return (file[f"points/{position}"] for position in range(len(file["points"])))


def read_sweep(
    path: Path, *, with_results: bool = True, with_states: bool = True
) -> tuple[list[str], dict[str, Any], list[Entry]]:
    """The names, the info and the entries; without results, each has its ``Place``."""
    with opened(path) as file:
        entries = []
        for group in _groups(file, path):
            attributes = group.attrs
            result: Result | Place | None = None
            if "error" not in attributes and with_results:
                result = Result(**fields_of(group, with_states))
            elif "error" not in attributes:
                result = Place(path, group.name)
            point, error = json.loads(attributes["point"]), attributes.get("error", "")
            entries.append(Entry(point, attributes["key"], result, error))
        return json.loads(file.attrs["names"]), json.loads(file.attrs["info"]), entries


def outline(group: Any) -> Result:
    """The times and the info of a stored result, which tell whether a rerun has to add to it."""
    return Result(times=group["times"][...], expect={}, info=json.loads(group.attrs["info"]))


def extract(place: Place, path: Path) -> None:
    """Give one point of a sweep a file of its own."""
    with opened(place.path) as source, created(path, _FIRST_VERSION) as file:
        group = source[place.group]
        file.attrs["info"] = group.attrs["info"]
        for name in group:
            file.copy(group[name], name)
