"""How a result was made, and its values at the last time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._display import GAP, Row, Summary, known, listed, shortened
from .tables import series

if TYPE_CHECKING:
    from .result import Result

_ROWS_SHOWN = 12


def _tidy(value: object) -> object:
    """A setting that was computed, without the digits of its rounding."""
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _facts(result: Result) -> Iterator[tuple[str, object]]:
    info, times = result.info, result.times
    yield from ((key, info.get(key)) for key in ("solver", "backend", "method"))
    settings = info.get("settings", {}).items()
    yield "settings", ", ".join(f"{key} = {_tidy(x)}" for key, x in settings if x is not None)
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


def _last_values(name: str, means: np.ndarray, all_errors: np.ndarray | None) -> list[Row]:
    rows = [
        (label, f"{values[-1]: .6g}" + ("" if errors is None else f" +- {errors[-1]:.2g}"))
        for label, values, errors in series(name, means, all_errors)
    ]
    return shortened(rows, _ROWS_SHOWN, GAP)


def summary(result: Result) -> Summary:
    values = []
    for name, means in result.expect.items():
        errors = result.stderr.get(name, result.error_estimate.get(name))
        values += _last_values(name, means, errors)
    if result.jump_counts is not None:
        values += _last_values("jump_counts", result.jump_counts, result.jump_counts_stderr)
    last = result.times[-1]
    heading = f"At t = {last:g}" if np.isfinite(last) else "In the steady state"
    return Summary("Result", known(_facts(result)), heading, values)
