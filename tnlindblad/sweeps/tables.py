"""A sweep as text: a summary to read, and one tidy table."""

from __future__ import annotations

import csv
import json
from typing import Any, TextIO

import numpy as np

from ..results.tables import aligned, as_text, columns_of, header_of
from .grid import described
from .sweep import Sweep

_VALUES_SHOWN, _ROWS_SHOWN, _COLUMNS_SHOWN = 8, 20, 3


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def write_csv(sweep: Sweep, stream: TextIO) -> None:
    """One row per point and time. A value that a point lacks, as on a shorter chain, is empty."""
    are_complex = {
        name for r in sweep.results for name, x in r.expect.items() if np.iscomplexobj(x)
    }
    tables = [columns_of(result, are_complex) for result in sweep.results]
    # The widest come first, so that the columns of one observable stand together.
    keys = list(dict.fromkeys(key for t in sorted(tables, key=len, reverse=True) for key in t))
    writer = csv.writer(stream, lineterminator="\n")
    leading = [(name, "") for name in sweep.names]
    header = header_of([("time", "")], leading, keys)
    writer.writerow([*header[1 : len(leading) + 1], header[0], *header[len(leading) + 1 :]])
    for (point, result), table in zip(sweep, tables, strict=True):
        start, empty = [_cell(point[name]) for name in sweep.names], [""] * len(result.times)
        columns = [table[key].tolist() if key in table else empty for key in keys]
        writer.writerows(
            [*start, *row] for row in zip(result.times.tolist(), *columns, strict=True)
        )


def _shortened(words: list[str], most: int) -> list[str]:
    return words if len(words) <= most else [*words[: most // 2], "...", *words[-most // 2 :]]


def summary(sweep: Sweep) -> str:
    """What was swept and what failed, and the single values at each point's last time."""
    infos = [result.info for result in sweep.results]
    failed = f" and {len(sweep.failed)} failed" if sweep.failed else ""
    facts = [("points", f"{len(sweep)} done{failed}")]
    for name in sweep.names:
        facts.append(
            (name, ", ".join(_shortened(list(map(str, sweep.values(name))), _VALUES_SHOWN)))
        )
    for key in ("solver", "backend"):
        facts.append((key, ", ".join(dict.fromkeys(str(i[key]) for i in infos if key in i))))
    names = dict.fromkeys(name for result in sweep.results for name in result.expect)
    facts.append(("observables", ", ".join(names)))
    facts.append(("set", ", ".join(sweep.info.get("job", {}).get("overrides", ()))))
    facts.append(("wall time", f"{sum(info.get('wall_time', 0) for info in infos):.1f} s in all"))
    facts += [("failed", f"{described(point)}: {error}") for point, error in sweep.failed]
    facts += [("warning", message) for message in warnings_of(sweep)]
    rows = []
    for point, result in sweep:
        single = [name for name, values in result.expect.items() if values.ndim == 1]
        words = [
            f"{name} = {result.expect[name][-1]:.6g}"
            + (f" +- {result.stderr[name][-1]:.2g}" if name in result.stderr else "")
            for name in single[:_COLUMNS_SHOWN]
        ]
        rows += [f"{described(point)}:  {', '.join(words)}"] if words else []
    lines = aligned([(key, text) for key, text in facts if text])
    last = ["", "At the last time:", *_shortened(rows, _ROWS_SHOWN)] if rows else []
    return "\n".join([*lines, *last])


def warnings_of(sweep: Sweep) -> list[str]:
    """Those about the job, and those of the first points that have their own."""
    common = sweep.info.get("warnings", [])
    own = [
        f"at {described(point)}: {message}"
        for point, result in sweep
        for message in result.info.get("warnings", ())
        if message not in common
    ]
    more = len(own) - _VALUES_SHOWN
    rest = [f"{more} more are in the info of the points."] if more > 0 else []
    return [*common, *own[:_VALUES_SHOWN], *rest]
