"""A first look at a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import one_of, real_number
from ..errors import InputError
from ..results.plotting import LARGEST_LEGEND, colours_of, errors_of, figure_of, safe_label
from ..results.result import Result
from .grid import Point, described

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Pairs = Sequence[tuple[Point, Result]]
_Part = tuple[str, str, Any]
"""The name of an observable, a label, and the function that takes a real part of its values."""
# Values that span this factor, and have half of them in its first tenth, get a logarithmic axis.
_WIDE = 50


def _moment(result: Result, time: float | None) -> int:
    if time is None:
        return len(result.times) - 1
    nearest = int(np.argmin(abs(result.times - time)))
    if not np.isclose(result.times[nearest], time, rtol=1e-9, atol=0):
        raise InputError(f"{time:g} is no output time; the nearest is {result.times[nearest]:g}.")
    return nearest


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(x, int | float) and not isinstance(x, bool) for x in values)


def _grouped(pairs: _Pairs, names: Sequence[str]) -> dict[str, list[tuple[Point, Result]]]:
    groups: dict[str, list[tuple[Point, Result]]] = {}
    for point, result in pairs:
        label = described({name: point[name] for name in names})
        groups.setdefault(label, []).append((point, result))
    return groups


def _line_colour(position: int, count: int) -> Any:
    from matplotlib import colormaps

    return (
        f"C{position}" if count <= LARGEST_LEGEND else colormaps["viridis"](position / (count - 1))
    )


def _legend(axes: Any, lines: list[Any], labels: list[str]) -> None:
    """Of many lines, whose colours run in order, some are named."""
    if len(lines) > 1:
        shown = np.unique(np.linspace(0, len(lines) - 1, LARGEST_LEGEND).round().astype(int))
        named = [lines[k] for k in shown], [safe_label(labels[k]) for k in shown]
        axes.legend(*named, frameon=False, fontsize="small")


def _draw_against(
    axes: Any, groups: dict[str, _Pairs], part: _Part, against: str, time: float | None
) -> None:
    from matplotlib.ticker import MaxNLocator

    name, label, real = part
    values = [point[against] for pairs in groups.values() for point, _ in pairs]
    is_numeric, lines = _is_numeric(values), []
    for position, pairs in enumerate(groups.values()):
        pairs = sorted(pairs, key=lambda pair: pair[0][against]) if is_numeric else pairs
        x = [point[against] if is_numeric else str(point[against]) for point, _ in pairs]
        y = [real(result.expect[name][_moment(result, time)]) for _, result in pairs]
        errors = [(errors_of(result, name), _moment(result, time)) for _, result in pairs]
        bars = [np.nan if error is None else error[moment] for error, moment in errors]
        colour = _line_colour(position, len(groups))
        lines.append(axes.errorbar(x, y, bars, marker="o", markersize=4, color=colour)[0])
    axes.set(xlabel=safe_label(against), ylabel=safe_label(label))
    if is_numeric and 0 < _WIDE * min(values) <= max(values) >= 9 * np.median(values):
        axes.set_xscale("log")
    elif is_numeric and all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes, lines, list(groups))


def _draw_curves(axes: Any, groups: dict[str, _Pairs], part: _Part, time: float | None) -> None:
    """A line for each point: over time, or for an observable with sites, over those."""
    from matplotlib.ticker import MaxNLocator

    name, label, real = part
    lines = []
    for position, ((_, result), *_) in enumerate(groups.values()):
        x, y, errors = result.times, real(result.expect[name]), errors_of(result, name)
        if has_sites := y.ndim > 1:
            moment = _moment(result, time)
            x, y = np.arange(y[moment].size), y[moment].ravel()
            errors = None if errors is None else errors[moment].ravel()
        colour = _line_colour(position, len(groups))
        lines += axes.plot(x, y, color=colour, marker="." if has_sites or len(x) == 1 else None)
        if errors is not None:
            axes.fill_between(x, y - errors, y + errors, color=colour, alpha=0.25, linewidth=0)
    axes.set(xlabel="site" if has_sites else "time", ylabel=safe_label(label))
    if has_sites:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes, lines, list(groups))


def _draw_map(axes: Any, pairs: _Pairs, part: _Part, against: str, time: float | None) -> None:
    from matplotlib.ticker import MaxNLocator

    name, label, real = part
    pairs = sorted(pairs, key=lambda pair: pair[0][against])
    values = np.array([real(r.expect[name][_moment(r, time)]).ravel() for _, r in pairs])
    x, sites = [point[against] for point, _ in pairs], np.arange(values.shape[1])
    mesh = axes.pcolormesh(x, sites, values.T, shading="nearest", **colours_of(values))
    axes.set(xlabel=safe_label(against), ylabel="site")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(mesh, ax=axes, label=safe_label(label))


def _parts(name: str, pairs: _Pairs) -> list[_Part]:
    if any(np.iscomplexobj(result.expect[name]) for _, result in pairs):
        return [(name, f"Re {name}", np.real), (name, f"Im {name}", np.imag)]
    return [(name, name, np.real)]


def _title(pairs: _Pairs, against: str, time: float | None) -> str:
    times = {result.times[_moment(result, time)] for _, result in pairs}
    words = [f"t = {min(times):g}" if len(times) == 1 else "at the last time"]
    has_sites = any(values.ndim > 1 for values in pairs[0][1].expect.values())
    if not np.isfinite(min(times)) or (against == "time" and not has_sites):
        words = []
    if counts := sorted({r.info["averaged"]["count"] for _, r in pairs if "averaged" in r.info}):
        count = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        words.append(f"mean over {count} values of {pairs[0][1].info['averaged']['over']}")
    return ", ".join(words)


def plot(
    swept: Sequence[str],
    pairs: _Pairs,
    names: str | Sequence[str] | None,
    against: str | None,
    time: float | None,
) -> Figure:
    time = None if time is None else real_number(time, "time")
    known = dict.fromkeys(name for _, result in pairs for name in result.expect)
    wanted = known if names is None else [names] if isinstance(names, str) else names
    if not (chosen := [one_of(name, "observable", known) for name in wanted]):
        raise InputError("there is nothing to plot: no point has a result with observables.")
    varying = [name for name in swept if len(_grouped(pairs, [name])) > 1]
    against = against or next(iter(varying), "time")
    others = [name for name in varying if name != against]
    panels: list[tuple[Any, ...]] = []
    for name in chosen:
        own = [pair for pair in pairs if name in pair[1].expect]
        shapes = {result.expect[name].shape[1:] for _, result in own}
        is_swept = against in swept
        is_map = is_swept and not others and len(shapes) == 1 and len(own) > LARGEST_LEGEND
        for part in _parts(name, own):
            if is_swept and shapes == {()}:
                panels.append((_draw_against, _grouped(own, others), part, against, time))
            elif is_map and _is_numeric([point[against] for point, _ in own]):
                panels.append((_draw_map, own, part, against, time))
            else:
                panels.append((_draw_curves, _grouped(own, varying), part, time))
    return figure_of(panels, _title(pairs, against, time))
