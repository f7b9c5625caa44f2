"""The points of a sweep: every combination of some named values."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError

MOST_POINTS = 100_000

Point = dict[str, Any]


def _plain(value: Any, name: str) -> Any:
    """As a file will give it back."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry, name) for entry in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(entry, name) for key, entry in value.items()}
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InputError(
        f"the values of {name} must be finite real numbers, text, or lists of these, so that a "
        f"file can hold them; got {value!r:.60}."
    )


def _normalised(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_normalised(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _normalised(entry) for key, entry in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


def key_of(value: Any) -> str:
    """The same for equal JSON values, such as 1 and 1.0. Files hold it, so it must never change."""
    text = json.dumps(_normalised(value), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def require_few_enough(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a sweep has at most {MOST_POINTS:,} points, and this has {count:,}.")


def checked_values(name: str, given: Any) -> list[Any]:
    is_list = isinstance(given, Sequence) or np.ndim(given) > 0
    if not is_list or isinstance(given, str | bytes):
        raise InputError(f"{name} needs a list of values, got {given!r:.60}.")
    if not len(given):
        raise InputError(f"the list of values for {name} is empty, which leaves no point to run.")
    require_few_enough(len(given))
    values: dict[str, Any] = {}
    for value in (_plain(entry, name) for entry in given):
        if (key := key_of(value)) in values:
            raise InputError(f"{name} has the value {value!r:.60} twice; leave one out.")
        values[key] = value
    return list(values.values())


def points_of(axes: Mapping[str, list[Any]]) -> list[Point]:
    """The last name changes fastest."""
    require_few_enough(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def described(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value!r:.60}" for name, value in point.items())
