"""A result as text: a summary to read, and CSV for spreadsheets."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import TextIO

import numpy as np

from .merging import listed
from .result import Result

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(rf"[\W\d].*|true|false|({_MONTHS})[a-z]*[ ./-]?\d+", re.I | re.S)
# Where the list separator is a semicolon or a tab, a new cell would begin after one.
_HIDDEN_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@])""")
_ROWS_SHOWN = 12

Column = tuple[str, str]
"""A name, and what follows it in the header, such as "[2].stderr"."""


def as_text(name: str) -> str:
    return _HIDDEN_FORMULA.sub("'", f"'{name}" if _NOT_TEXT.fullmatch(name) else name)


def _series(
    name: str, values: np.ndarray, errors: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    if values.ndim == 1:
        yield name, values, errors
    else:
        for k in range(values.shape[1]):
            yield from _series(
                f"{name}[{k}]", values[:, k], None if errors is None else errors[:, k]
            )


def columns_of(result: Result, are_complex: Collection[str] = ()) -> dict[Column, np.ndarray]:
    """Each value has its error in the next column."""
    columns = {}
    for name, means in result.expect.items():
        kind = "stderr" if name in result.stderr else "error"
        all_errors = result.stderr.get(name, result.error_estimate.get(name))
        for index, values, errors in _series("", means, all_errors):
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


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def aligned(rows: Sequence[tuple[str, str]], width: int | None = None) -> list[str]:
    width = width or max((len(key) for key, _ in rows), default=0)
    return [f"{_printable(key):{width}}  {_printable(text)}".rstrip() for key, text in rows]


def _facts(result: Result) -> Iterator[tuple[str, object]]:
    info, times = result.info, result.times
    yield from ((key, info.get(key)) for key in ("solver", "backend", "method"))
    settings = info.get("settings", {}).items()
    yield "settings", ", ".join(f"{key} = {value}" for key, value in settings if value is not None)
    if info.get("n"):
        wanted = info.get("n_requested", info["n"])
        of = "of at most" if "accuracy" in info else "of"
        yield "trajectories", info["n"] if info["n"] == wanted else f"{info['n']} {of} {wanted}"
    if "averaged" in info:
        yield "averaged", "over {count} values of {over}".format(**info["averaged"])
    yield "accuracy", info.get("accuracy")
    if "bias" in info:
        yield "estimated bias", f"{info['bias']:.1e}"
    yield "shard", info.get("shard") and "{}/{}".format(*info["shard"])
    yield "missing shards", listed(info.get("missing_shards", ()))
    for name, rows in (("outcomes", result.outcomes), ("shots", result.shots)):
        yield name, "{} by {}".format(*rows.shape) if rows is not None and rows.size else None
    yield "seed", info.get("seed")
    yield "set", ", ".join(info.get("job", {}).get("overrides", ()))
    if np.isfinite(times[-1]):
        yield "times", f"{len(times)} from {times[0]:g} to {times[-1]:g}"
    for key in ("residual", "bond", "discarded"):
        if np.any(result.diagnostics.get(key, 0)):
            yield key, f"{result.diagnostics[key].max():.3g}"
    if "wall_time" in info:
        yield "wall time", f"{info['wall_time']:.1f} s"
    yield "versions", ", ".join(map(" ".join, info.get("versions", {}).items()))
    if not info.get("complete", True):
        yield "status", "UNFINISHED"
    yield from (("warning", message) for message in info.get("warnings", ()))


def _last_values(series: list[tuple[str, np.ndarray, np.ndarray | None]]) -> list[tuple[str, str]]:
    rows = [
        (name, f"{values[-1]: .6g}" + ("" if errors is None else f" +- {errors[-1]:.2g}"))
        for name, values, errors in series
    ]
    if len(rows) > _ROWS_SHOWN:
        rows[_ROWS_SHOWN // 2 : -_ROWS_SHOWN // 2] = [("...", "")]
    return rows


def summary(result: Result) -> str:
    """How the result was made, and its values at the last time."""
    facts = [(key, str(value)) for key, value in _facts(result) if value not in (None, "")]
    values = []
    for name, means in result.expect.items():
        errors = result.stderr.get(name, result.error_estimate.get(name))
        values += _last_values(list(_series(name, means, errors)))
    if result.jump_counts is not None:
        counts = _series("jump_counts", result.jump_counts, result.jump_counts_stderr)
        values += _last_values(list(counts))
    width = max((len(key) for key, _ in facts + values), default=0)
    last = result.times[-1]
    heading = f"At t = {last:g}:" if np.isfinite(last) else "In the steady state:"
    return "\n".join(
        aligned(facts, width) + (["", heading, *aligned(values, width)] if values else [])
    )
