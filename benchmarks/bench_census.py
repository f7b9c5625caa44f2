"""The promises about errors, over the census."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np

import tnlindblad as tl

from .census import figures
from .census.cases import FIRST_GEOMETRY, Case, case
from .harness import Row, on_all_cores

# The estimate's constants were fitted below 700.
NUMBERS = range(2000, 2308)
GEOMETRY_NUMBERS = range(FIRST_GEOMETRY + 1000, FIRST_GEOMETRY + 1096)


def estimate_rows(name: str, outcomes: list[figures.Outcome]) -> list[Row]:
    found = figures.figures(outcomes)
    name = f"Census, {name}, {found.runs} runs"
    lowest = f"lowest ratio {found.lowest_ratio:.2f}"
    return [
        Row(f"{name}: estimate over 3× too low", found.too_low, " runs", lowest, at_most=0),
        Row(f"{name}: values covered", 100 * found.coverage, "%", at_least=95),
        Row(f"{name}: median estimate over error", found.median_ratio, "×", at_most=5),
        Row(f"{name}: largest error with no warning", found.worst_unwarned, "", at_most=1e-4),
        Row(f"{name}: good to 1e-6, yet warned", 100 * found.needless_warnings, "%", at_most=10),
    ]


def unestimated_rows(
    name: str, plain: list[figures.Outcome], estimated: list[figures.Outcome]
) -> list[Row]:
    costs = np.array([[outcome.seconds for outcome in run] for run in (plain, estimated)])
    median, high = np.quantile(costs[1] / costs[0], [0.5, 0.9])
    needless = f"{figures.needless_warnings(plain):.0%} of the runs good to 1e-6 warn"
    return [
        Row(
            f"Census, {name}, no estimate: largest error with no warning",
            figures.largest_unwarned(plain),
            "",
            needless,
            at_most=1e-2,
        ),
        Row(
            f"Census, {name}: cost with the estimate",
            costs[1].sum() / costs[0].sum(),
            "×",
            f"in all; of single runs the median is {median:.2f}×, and 90% are below {high:.2f}×",
            at_most=2,
        ),
    ]


def engine_rows(name: str, solve: Callable[..., figures.Outcome], cases: list[Case]) -> list[Row]:
    plain, estimated = zip(*((solve(c, False), solve(c, True)) for c in cases), strict=True)
    held_out = [outcome for outcome in estimated if outcome.case.is_held_out]
    return [
        *estimate_rows(name, list(estimated)),
        *estimate_rows(f"{name}, held-out families", held_out),
        *unestimated_rows(name, list(plain), list(estimated)),
    ]


def _to_accuracy(accuracy: float, number: int) -> tuple[float, bool]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        outcome = figures.to_accuracy(case(number), accuracy)
    return outcome.error / accuracy, outcome.has_warned


def accuracy_row(cases: list[Case], accuracy: float) -> Row:
    numbers = [c.number for c in cases]
    shares, warned = np.transpose(on_all_cores(functools.partial(_to_accuracy, accuracy), numbers))
    detail = f"median {np.median(shares):.2g}; {warned.sum():g} warned"
    name = f"Census, accuracy={accuracy:g}, {len(cases)} runs: largest error over accuracy"
    return Row(name, shares.max(), "×", detail, at_most=1.5)


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    cases = [case(number) for number in NUMBERS]
    for warm in cases[:14]:
        figures.mpdo(warm)
    rows = engine_rows("MPDO", figures.mpdo, cases)
    some = cases[:140]
    rows += estimate_rows("restarted", [figures.restarted(c) for c in some])[:2]
    rows += engine_rows("LPDO", figures.lpdo, list(filter(figures.takes_lpdo, some)))
    others = [case(number) for number in GEOMETRY_NUMBERS]
    rows += estimate_rows("other geometries", list(map(figures.mpdo, others)))
    some += others[:48]
    rows.append(accuracy_row(some, 1e-3))
    # At 1e-5 a larger model needs its full bond of 256, and up to a minute.
    rows.append(accuracy_row([c for c in some if math.prod(c.model.chain.dims) < 200], 1e-5))
    return rows
