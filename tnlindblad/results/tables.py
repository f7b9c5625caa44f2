"""A result as CSV, for spreadsheets."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO

import numpy as np

if TYPE_CHECKING:
    from .result import Result

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(rf"[\W\d].*|true|false|({_MONTHS})[a-z]*[ ./-]?\d+", re.I | re.S)
# Where the list separator is a semicolon or a tab, a new cell would begin after one.
_HIDDEN_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@])""")

Column = tuple[str, str]
"""A name, and what follows it in the header, such as "[2].stderr"."""


def as_text(name: str) -> str:
    return _HIDDEN_FORMULA.sub("'", f"'{name}" if _NOT_TEXT.fullmatch(name) else name)


def series(
    name: str, values: np.ndarray, errors: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    if values.ndim == 1:
        yield name, values, errors
    else:
        for k in range(values.shape[1]):
            yield from series(
                f"{name}[{k}]", values[:, k], None if errors is None else errors[:, k]
            )


def columns_of(result: Result, are_complex: Collection[str] = ()) -> dict[Column, np.ndarray]:
    """Each value has its error in the next column."""
    columns = {}
    for name, means in result.expect.items():
        kind = "stderr" if name in result.stderr else "error"
        all_errors = result.stderr.get(name, result.error_estimate.get(name))
        for index, values, errors in series("", means, all_errors):
            if np.iscomplexobj(values) or name in are_complex:
                columns[name, f"{index}.real"] = values.real
                columns[name, f"{index}.imag"] = values.imag
            else:
                columns[name, index] = values
            if errors is not None:
                columns[name, f"{index}.{kind}"] = errors
    return columns


def header_of(*parts: Sequence[Column]) -> list[str]:
    """Distinct names. One that would repeat an earlier column becomes NAME_2, NAME_3, ..."""
    header: list[str] = []
    taken: set[str] = set()
    for columns in parts:
        endings: dict[str, list[str]] = {}
        for name, ending in columns:
            endings.setdefault(name, []).append(ending)
        spelled = {}
        for name, own in endings.items():
            numbered = (f"{name}_{k}" for k in itertools.count(2))
            for choice in itertools.chain([name], (x for x in numbered if x not in endings)):
                if taken.isdisjoint(names := [as_text(choice + ending) for ending in own]):
                    break
            spelled[name] = choice
            taken.update(names)
        header += [as_text(spelled[name] + ending) for name, ending in columns]
    return header


def write_csv(result: Result, stream: TextIO) -> None:
    """One row per time."""
    columns = columns_of(result)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header_of([("time", "")], list(columns)))
    writer.writerows(zip(*(x.tolist() for x in (result.times, *columns.values())), strict=True))
