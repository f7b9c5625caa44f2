"""A result as text: a summary to read, and CSV for spreadsheets."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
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


def _as_text(name: str) -> str:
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


def _all_series(result: Result) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    for name, values in result.expect.items():
        yield from _series(name, values, result.stderr.get(name, result.error_estimate.get(name)))


def write_csv(result: Result, stream: TextIO) -> None:
    """One row per time; each value has its error in the next column."""
    columns = [("time", result.times)]
    for name, values, errors in _all_series(result):
        if np.iscomplexobj(values):
            columns += [(f"{name}.real", values.real), (f"{name}.imag", values.imag)]
        else:
            columns.append((name, values))
        if errors is not None:
            columns.append((f"{name}.{'stderr' if result.stderr else 'error'}", errors))
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(_as_text(name) for name, _ in columns)
    writer.writerows(zip(*(values.tolist() for _, values in columns), strict=True))


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _facts(result: Result) -> Iterator[tuple[str, object]]:
    info, times = result.info, result.times
    yield from ((key, info.get(key)) for key in ("solver", "backend", "method"))
    settings = info.get("settings", {}).items()
    yield "settings", ", ".join(f"{key} = {value}" for key, value in settings if value is not None)
    if info.get("n"):
        wanted = info.get("n_requested", info["n"])
        of = "of at most" if "accuracy" in info else "of"
        yield "trajectories", info["n"] if info["n"] == wanted else f"{info['n']} {of} {wanted}"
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

    def lines(rows: list[tuple[str, str]]) -> list[str]:
        return [f"{_printable(key):{width}}  {_printable(text)}".rstrip() for key, text in rows]

    last = result.times[-1]
    heading = f"At t = {last:g}:" if np.isfinite(last) else "In the steady state:"
    return "\n".join(lines(facts) + (["", heading, *lines(values)] if values else []))
