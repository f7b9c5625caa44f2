"""A sweep as one tidy table of CSV."""

from __future__ import annotations

import csv
import json
from typing import Any, TextIO

import numpy as np

from ..results.tables import as_text, columns_of, header_of
from .sweep import Sweep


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
