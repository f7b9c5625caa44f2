"""Error against time, for us and a peer on one problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from .harness import in_turns

Runs = Sequence[tuple[str, Callable[[], float]]]
"""Settings by their label, and what runs them and returns the error."""


class Point(NamedTuple):
    label: str
    seconds: float
    error: float

    def __str__(self) -> str:
        return f"{self.error:.1e} in {self.seconds:.3g} s ({self.label})"


Curves = Mapping[str, Sequence[Point]]


def measured(solvers: Mapping[str, Runs], repeats: int) -> dict[str, list[Point]]:
    runs = [(name, *run) for name, own in solvers.items() for run in own]
    curves: dict[str, list[Point]] = {name: [] for name in solvers}
    for (name, label, _), found in zip(runs, in_turns([r[2] for r in runs], repeats), strict=True):
        curves[name].append(Point(label, *found))
    return curves


def frontier(points: Sequence[Point]) -> list[Point]:
    """Those that no other beats in both time and error, from the quickest on."""
    ordered = sorted(points, key=lambda point: point.seconds)
    return [p for k, p in enumerate(ordered) if all(p.error < q.error for q in ordered[:k])]


def soonest(points: Sequence[Point], error: float) -> Point | None:
    return min((p for p in points if p.error <= error), key=lambda p: p.seconds, default=None)


def draw(panels: Mapping[str, Curves], name: str) -> None:
    figure = Figure(figsize=(4.8 * len(panels), 4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        for (solver, points), marker in zip(curves.items(), "os^", strict=False):
            labels, seconds, errors = zip(*frontier(points), strict=True)
            (line,) = axes.loglog(seconds, errors, f"{marker}-", label=solver)
            axes.loglog(*list(zip(*points, strict=True))[1:], marker, c=line.get_color(), alpha=0.3)
            for label, *place in zip(labels, seconds, errors, strict=True):
                text = label.partition(",")[0].split()[-1]
                axes.annotate(text, place, (5, 3), textcoords="offset points", size=7)
        axes.set(xlabel="time (s)", ylabel=r"largest error in $\langle S^z\rangle$", title=title)
        axes.xaxis.set_minor_formatter("")
        axes.margins(0.12)
        axes.legend(fontsize=8)
    (path := Path("figures") / f"{name}.png").parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(path)
