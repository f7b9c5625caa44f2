"""What ``backend="auto"`` and ``method=None`` cost over the best explicit choice.

A choice counts only if it is as accurate as the default, or within 1e-8, or half again as far off.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import tnlindblad as tl
from tests.cases import load

from .census.cases import case
from .harness import Row, timed

Solve = Callable[..., tl.Result]


def _over_best(
    solve: Solve,
    error: Callable[[tl.Result], float],
    choices: Sequence[dict[str, Any]],
    repeats: int,
) -> float:
    seconds, result = timed(solve, repeats)
    best, allowed = seconds, max(1.5 * error(result), 1e-8)
    for options in choices:
        try:
            own, other = timed(functools.partial(solve, **options), repeats)
        except tl.InputError:
            continue
        best = min(best, own) if error(other) <= allowed else best
    return seconds / best


def _summary(name: str, ratios: Sequence[float]) -> Row:
    within = np.mean(np.array(ratios) <= 1.5)
    detail = f"{len(ratios)} runs; median {np.median(ratios):.2f}×, {within:.0%} within 1.5×"
    return Row(
        f"Default over the best choice, at worst: {name}", max(ratios), "×", detail, at_most=1.5
    )


def census_row(numbers: range) -> Row:
    # RK4 is left out, since it takes tens of times as long as these.
    choices = [{"backend": "dense", "method": m} for m in (tl.Taylor(), tl.Krylov())]
    ratios = []
    for run in map(case, numbers):

        def error(result: tl.Result, run: Any = run) -> float:
            return max(errors.max() for errors in run.errors(result).values())

        ratios.append(_over_best(run.solve, error, choices, 2))
    return _summary("the census", ratios)


def reference_row() -> Row:
    ratios, choices = (
        [],
        [{"method": method} for method in (tl.TEBD(), tl.TEBD(order=2), tl.Taylor())],
    )
    for name in ("xx_32", "ring_32", "lattice_16"):
        solve = functools.partial(load(name).solve, truncation=tl.Truncation(max_bond=16))
        ratios.append(_over_best(solve, load(name).error, choices, 1))
    return _summary("methods of a capped MPDO", ratios)


def boundary_rows() -> list[Row]:
    """Where both engines can do, and each is far ahead in some runs."""
    wire, xxz = tl.models.fermion_wire(13), tl.models.heisenberg(13, delta=2.0)
    rows = []
    for name, model, stop in (
        ("wire", wire, 0.5),
        ("wire", wire, 2),
        ("XXZ", xxz, 1),
        ("XXZ", xxz, 2),
    ):
        start = tl.product_state(model.chain, [site % 2 for site in range(13)])
        watch = {"z": model.chain.ops(np.diag([1, -1]))}
        solve = functools.partial(tl.evolve, model, start, [0, stop], observables=watch)
        seconds, result = timed(solve, 1)
        dense, mpdo = (timed(functools.partial(solve, backend=b), 1)[0] for b in ("dense", "mpdo"))
        detail = (
            f"{result.info['backend']} in {seconds:.2g} s; dense {dense:.2g} s, MPDO {mpdo:.2g} s"
        )
        label = f"auto over the quicker backend: {name}, 13 sites to t = {stop}"
        rows.append(Row(label, seconds / min(dense, mpdo), "×", detail, at_most=1.5))
    return rows


def trajectory_rows() -> list[Row]:
    """There "auto" goes by the size alone."""
    rows = []
    for name, model, stop in (
        ("Heisenberg", tl.models.heisenberg(14), 3),
        ("Heisenberg", tl.models.heisenberg(18), 3),
        ("lossy Ising", tl.models.ising(16, gamma=1.0), 1),
    ):
        sites = len(model.chain)
        start = tl.product_state(model.chain, [site % 2 for site in range(sites)])
        options = {"observables": {"z": model.chain.ops("Z")}, "n": 16, "seed": 1, "workers": 1}
        solve = functools.partial(tl.trajectories, model, start, [0, stop], **options)
        auto, dense, mps = (
            timed(functools.partial(solve, backend=b), 2)[0] for b in ("auto", "dense", "mps")
        )
        label = f"auto over the quicker backend: trajectories, {name}, {sites} sites to t = {stop}"
        detail = f"dense {dense:.2g} s, MPS {mps:.2g} s"
        rows.append(Row(label, auto / min(dense, mps), "×", detail, at_most=1.5))
    return rows


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    load("xx_32").solve(truncation=tl.Truncation(max_bond=8)), load("nine_sites").solve()
    return [census_row(range(2000, 2070)), reference_row(), *boundary_rows(), *trajectory_rows()]
