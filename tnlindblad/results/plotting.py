"""A first look at a result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import one_of
from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import Result

_PANEL_INCHES = (4.8, 3.2)
LARGEST_LEGEND = 8
_FLAT = 1e-8  # A value that varies by less than this share of itself is conserved.


def _real_parts(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if np.iscomplexobj(values):
        yield from ((f"Re {name}", values.real), (f"Im {name}", values.imag))
    else:
        yield name, values


def safe_label(text: str) -> str:
    """Names between dollar signs are formulas; one that Matplotlib cannot set stays as typed."""
    from matplotlib.mathtext import MathTextParser

    try:
        if "$" in text:
            MathTextParser("path").parse(text)
    except ValueError:
        return text.replace("$", r"\$")
    return text


def errors_of(result: Result, name: str) -> np.ndarray | None:
    return result.stderr.get(name, result.error_estimate.get(name))


def _hide_rounding(axes: Any) -> None:
    """A conserved value is drawn against zero; Matplotlib would magnify its last digits."""
    low, high = axes.dataLim.intervaly
    if high - low < _FLAT * abs(high):
        axes.set_ylim(sorted([0, 1.2 * high]))


def _draw_lines(axes: Any, result: Result, names: Sequence[str]) -> None:
    lines, labels = [], []
    for name in names:
        errors = errors_of(result, name)
        for label, values in _real_parts(name, result.expect[name]):
            lines += axes.plot(result.times, values)
            labels.append(safe_label(label))
            if errors is not None:
                low, high, colour = values - errors, values + errors, lines[-1].get_color()
                axes.fill_between(result.times, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.set(xlabel="time", ylabel=labels[0] if len(lines) == 1 else "expectation value")
    _hide_rounding(axes)
    if len(lines) > 1:
        axes.legend(lines, labels, frameon=False)


def colours_of(values: np.ndarray) -> dict[str, Any]:
    largest = np.abs(values).max()
    if min(values.max(), -values.min()) > 0.01 * largest:
        return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    return {"cmap": "viridis"}


def _draw_matrix(axes: Any, t: float, label: str, values: np.ndarray) -> None:
    from matplotlib.ticker import MaxNLocator

    matrix = values[-1].reshape(values.shape[1], -1)
    image = axes.imshow(matrix, origin="lower", aspect="auto", **colours_of(matrix))
    axes.set(xlabel="second index", ylabel="first index", title=f"t = {t:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes, label=safe_label(label))


def _draw_map(axes: Any, times: np.ndarray, label: str, values: np.ndarray) -> None:
    from matplotlib.ticker import MaxNLocator

    time_edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    site_edges = np.arange(values.shape[1] + 1) - 0.5
    mesh = axes.pcolormesh(time_edges, site_edges, values.T, rasterized=True, **colours_of(values))
    axes.set(xlabel="time", ylabel="site")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(mesh, ax=axes, label=safe_label(label))


def _draw_profile(axes: Any, result: Result, name: str) -> None:
    """An observable at the only time there is, such as that of a steady state."""
    from matplotlib.ticker import MaxNLocator

    errors = errors_of(result, name)
    for label, values in _real_parts(name, np.atleast_1d(result.expect[name][0])):
        bars = None if errors is None else errors[0]
        axes.errorbar(np.arange(len(values)), values, bars, marker="o", label=safe_label(label))
    axes.set(xlabel="site", ylabel=safe_label(name))
    _hide_rounding(axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if result.expect[name].ndim == 1:
        axes.set(xlabel="", xticks=[])
    if np.iscomplexobj(result.expect[name]):
        axes.legend(frameon=False)


def _title(result: Result) -> str:
    title = ", ".join(str(result.info[key]) for key in ("solver", "backend") if key in result.info)
    if result.info.get("n"):
        title += f", n = {result.info['n']:,}"
    return title


def plot(result: Result, names: str | Sequence[str] | None) -> Figure:
    wanted = result.expect if names is None else [names] if isinstance(names, str) else names
    chosen = [one_of(name, "observable", result.expect) for name in wanted]
    if not chosen:
        raise InputError("there is nothing to plot; give the solver some observables.")

    matrices = [name for name in chosen if result.expect[name].ndim > 2]
    chosen = [name for name in chosen if name not in matrices]
    panels: list[tuple[Any, ...]] = []
    if len(result.times) == 1:
        panels += [(_draw_profile, result, name) for name in chosen]
    else:
        single = [name for name in chosen if result.expect[name].ndim == 1]
        for start in range(0, len(single), LARGEST_LEGEND):
            panels.append((_draw_lines, result, single[start : start + LARGEST_LEGEND]))
        for name in (name for name in chosen if name not in single):
            parts = _real_parts(name, result.expect[name])
            panels += [(_draw_map, result.times, *part) for part in parts]

    for name in matrices:
        parts = _real_parts(name, result.expect[name])
        panels += [(_draw_matrix, result.times[-1], *part) for part in parts]
    return figure_of(panels, _title(result))


def figure_of(panels: Sequence[tuple[Any, ...]], title: str) -> Figure:
    """Each panel is a function that draws on axes, and its further arguments."""
    import matplotlib.pyplot as plt

    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    for place, (draw, *arguments) in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place), *arguments)
    return figure
