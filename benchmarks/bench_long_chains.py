"""The MPDO on long chains, with default settings apart from the bond.

TeNPy runs at each bond with several steps and orders. Its error is mostly truncation's, so a coarse
step costs it little. Times are therefore compared twice: with its most accurate run, and with the
quickest whose error is within half again of that.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import tnlindblad as tl
from tests.cases import load

from . import tenpy_peer
from .harness import Row, in_turns

TENPY_STEPS = ((1.0, 2), (0.5, 2), (0.25, 2), (1.0, "4_opt"))
DEPHASING = 0.05


class Point(NamedTuple):
    bond: int
    seconds: float
    error: float

    def __str__(self) -> str:
        return f"{self.error:.1e} in {self.seconds:.3g} s at bond {self.bond}"


def solve(name: str, bond: int, estimate_error: bool = False) -> tl.Result:
    truncation = tl.Truncation(max_bond=bond)
    return load(name).solve(backend="mpdo", truncation=truncation, estimate_error=estimate_error)


def our_error(bond: int) -> float:
    return load("xx_32").error(solve("xx_32", bond))


def their_error(bond: int, dt: float, order: int | str) -> float:
    case = load("xx_32")
    values = tenpy_peer.solve(32, DEPHASING, case.times, bond, dt, order)
    return abs(values - np.array(list(case.expect.values())).T).max()


def measured_points() -> tuple[list[Point], list[Point]]:
    """Ours and TeNPy's, by increasing bond. Within a round, runs at one bond are neighbours."""
    works: list[tuple[bool, int, Callable[[], float]]] = []
    for bond in (6, 8, 12, 16, 24, 32, 48, 64):
        works.append((True, bond, functools.partial(our_error, bond)))
        for step in TENPY_STEPS if bond in (16, 32, 64) else ():
            works.append((False, bond, functools.partial(their_error, bond, *step)))
    found: dict[bool, list[Point]] = {True: [], False: []}
    for (is_ours, bond, _), run in zip(works, in_turns([w for *_, w in works], 4), strict=True):
        found[is_ours].append(Point(bond, *run))
    return found[True], found[False]


def draw(ours: list[Point], theirs: list[Point], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5.5, 4.1), layout="constrained")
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
    axes.xaxis.set_minor_formatter("")
    figure.legend(loc="outside lower center", ncols=2)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(path)


def rivals(points: list[Point]) -> dict[str, Point]:
    best = min(points, key=lambda point: point.error)
    close = [point for point in points if point.error <= 1.5 * best.error]
    return {"most accurate": best, "quickest close": min(close, key=lambda point: point.seconds)}


def against_tenpy() -> list[Row]:
    ours, theirs = measured_points()
    draw(ours, theirs, Path("figures/against_tenpy.png"))
    rows = []
    for label, rival in rivals(theirs).items():
        match = min((p for p in ours if p.error <= rival.error), key=lambda p: p.seconds)
        name, ratio = (
            f"MPDO, xx_32: time to the error of TeNPy's {label} run",
            rival.seconds / match.seconds,
        )
        rows.append(Row(name, ratio, "× sooner", f"{match} against {rival}", at_least=10))
    at_64 = rivals([point for point in theirs if point.bond == 64])
    gain = at_64["most accurate"].error / ours[-1].error
    rows.append(
        Row("MPDO, xx_32, bond 64: error against TeNPy's least", gain, "× smaller", at_least=50)
    )
    for label, rival in at_64.items():
        name, ratio = (
            f"MPDO, xx_32, bond 64: time over TeNPy's {label} run",
            ours[-1].seconds / rival.seconds,
        )
        rows.append(Row(name, ratio, "", f"{ours[-1]} against {rival}", at_most=0.5))
    return rows


def weights_compared() -> list[Row]:
    model = tl.models.heisenberg(12)
    start, watch = tl.product_state(model.chain, "ud" * 6), {"sz": model.chain.ops("Sz")}
    interacting = functools.partial(tl.evolve, model, start, range(6), observables=watch)
    exact = interacting(backend="dense").expect["sz"]
    rows = []
    for label, reweight in (("plain SVD", 1), ("reweight=3", 3), ("default weights", None)):
        truncation = tl.Truncation(max_bond=64, reweight=reweight)
        result = interacting(truncation=truncation, estimate_error=True)
        error = abs(result.expect["sz"] - exact).max()
        free = load("xx_32").error(load("xx_32").solve(truncation=truncation))
        ratio = result.error_estimate["sz"].max() / error
        detail = f"estimate {ratio:.2g}× that; error on xx_32 {free:.1e}"
        rows.append(
            Row(f"MPDO, Heisenberg, 12 sites to t = 5, bond 64: error, {label}", error, "", detail)
        )
    return rows


def accuracy_and_cost(name: str, target: float, repeats: int) -> list[Row]:
    works = [functools.partial(solve, name, 64, estimate) for estimate in (False, True)]
    (seconds, result), (with_estimate, estimated) = in_turns(works, repeats)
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
        Row(f"MPDO, {name}: cost with the estimate", with_estimate / seconds, "×", at_most=2),
    ]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    solve("xx_32", 8)
    return [
        *against_tenpy(),
        *weights_compared(),
        *accuracy_and_cost("xx_32", 5e-4, 7),
        *accuracy_and_cost("xx_100", 2e-4, 2),
    ]
