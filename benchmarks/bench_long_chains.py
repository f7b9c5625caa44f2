"""The MPDO on long chains, with default settings apart from the bond. One thread unless stated.

TeNPy runs at each bond with several steps and orders. Each comparison takes the setting that is
hardest to beat: the quickest that comes within half again of the error in question.
"""

from __future__ import annotations

import functools
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import tnlindblad as tl
from tests.cases import load
from tnlindblad._resources import thread_limit

from . import tenpy_peer
from .harness import Row, timed

TENPY_STEPS = ((1.0, 2), (0.5, 2), (0.25, 2), (1.0, "4_opt"))
DEPHASING = 0.05


class Point(NamedTuple):
    bond: int
    seconds: float
    error: float


def solve(name: str, bond: int, estimate_error: bool = False) -> tl.Result:
    truncation = tl.Truncation(max_bond=bond)
    return load(name).solve(backend="mpdo", truncation=truncation, estimate_error=estimate_error)


def our_point(bond: int) -> Point:
    seconds, result = timed(functools.partial(solve, "xx_32", bond))
    return Point(bond, seconds, load("xx_32").error(result))


def their_point(bond: int, dt: float, order: int | str) -> Point:
    case = load("xx_32")
    work = functools.partial(tenpy_peer.solve, 32, DEPHASING, case.times, bond, dt, order)
    seconds, values = timed(work, 2 if dt == 1 and order == 2 else 1)
    return Point(bond, seconds, abs(values - np.array(list(case.expect.values())).T).max())


def quickest_near_best(points: list[Point]) -> Point:
    best = min(point.error for point in points)
    return min((p for p in points if p.error <= 1.5 * best), key=lambda p: p.seconds)


def draw(ours: list[Point], theirs: list[Point], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    for points, style, label in (
        (ours, "o-", "tnlindblad"),
        (theirs, "s", "TeNPy, 4 settings a bond"),
    ):
        axes.loglog([p.seconds for p in points], [p.error for p in points], style, label=label)
        for p in points:
            axes.annotate(
                str(p.bond), (p.seconds, p.error), (4, 4), textcoords="offset points", size=7
            )
    axes.set(
        xlabel="time (s)",
        ylabel=r"largest error in $\langle S^z\rangle$",
        title="XX chain of 32 sites, by bond",
    )
    axes.legend(loc="lower left")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(path)


def against_tenpy() -> list[Row]:
    ours = [our_point(bond) for bond in (8, 12, 16, 24, 32, 48, 64)]
    theirs = [their_point(bond, *step) for bond in (16, 32, 64) for step in TENPY_STEPS]
    draw(ours, theirs, Path("figures/against_tenpy.png"))
    best, rival = min(point.error for point in theirs), quickest_near_best(theirs)
    match = min((p for p in ours if p.error <= best), key=lambda p: p.seconds)
    at_64, ours_64 = quickest_near_best([p for p in theirs if p.bond == 64]), ours[-1]
    least_at_64 = min(p.error for p in theirs if p.bond == 64)
    return [
        Row(
            "MPDO, xx_32: time to TeNPy's best error",
            rival.seconds / match.seconds,
            "× sooner",
            f"{match.error:.1e} in {match.seconds:.2g} s (bond {match.bond}) against "
            f"{best:.1e}, nearly reached in {rival.seconds:.2g} s",
            at_least=10,
        ),
        Row(
            "MPDO, xx_32, bond 64: error against TeNPy",
            least_at_64 / ours_64.error,
            "× smaller",
            f"{ours_64.error:.1e} against {least_at_64:.1e}",
            at_least=50,
        ),
        Row(
            "MPDO, xx_32, bond 64: share of TeNPy's time",
            ours_64.seconds / at_64.seconds,
            "",
            f"{ours_64.seconds:.3g} s against {at_64.seconds:.3g} s",
            at_most=0.5,
        ),
    ]


def accuracy_and_cost(name: str, target: float, repeats: int) -> list[Row]:
    seconds, result = timed(functools.partial(solve, name, 64), repeats)
    with_estimate, estimated = timed(functools.partial(solve, name, 64, True), repeats)
    with thread_limit(2):
        threaded, on_two = timed(functools.partial(solve, name, 64), repeats)
    error = load(name).error(result)
    estimate = max(values.max() for values in estimated.error_estimate.values())
    return [
        Row(f"MPDO, {name}, bond 64: error", error, "", f"{seconds:.3g} s", at_most=target),
        Row(
            f"MPDO, {name}: estimate over true error",
            estimate / error,
            "×",
            f"estimate {estimate:.1e}",
            at_most=30,
        ),
        Row(f"MPDO, {name}: cost with the estimate", with_estimate / seconds, "×", at_most=1.5),
        Row(
            f"MPDO, {name}: two threads",
            seconds / threaded,
            "×",
            f"error {load(name).error(on_two):.1e}",
        ),
    ]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    solve("xx_32", 8)
    return [
        *against_tenpy(),
        *accuracy_and_cost("xx_32", 5e-4, 3),
        *accuracy_and_cost("xx_100", 2e-4, 1),
    ]
