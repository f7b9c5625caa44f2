"""The plain values of TOML tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._checks import suggestion, whole_number
from ..errors import InputError
from .source import JobText

Table = dict[str, Any]


def require_known(source: JobText, table: Table, valid: Iterable[str], *place: str) -> None:
    names = list(valid)
    for key in table:
        if key not in names:
            with source.at(*place, key):
                what = "key" if place else "section"
                raise InputError(f"unknown {what} {key!r}; {suggestion(key, names)}")


def whole(value: Any, name: str, minimum: int = 1) -> int:
    """TOML reads 1e5 as a float."""
    exact = isinstance(value, float) and value.is_integer()
    if exact and abs(value) > 2**53:
        raise InputError(f"{name} = {value:g} is too large to be read as an exact whole number.")
    return whole_number(int(value) if exact else value, name, minimum)


def entries(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
