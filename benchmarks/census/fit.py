"""Fit the constants of the error estimate on half of the families, and judge them on the rest.

    python -m benchmarks.census.fit [CASES]

Of the constants whose median estimate is at most ``SHARPNESS`` times the error, it takes those that
keep the lowest estimates highest.
"""

from __future__ import annotations

import dataclasses
import itertools
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tnlindblad.accuracy.companion import companion_problem
from tnlindblad.accuracy.estimate import CALIBRATION, Calibration, Sizes, error_table
from tnlindblad.runs.request import checked_request
from tnlindblad.runs.time_loop import Record, TimeLoop

from .cases import Case, case
from .figures import Outcome, figures

SHARPNESS = 4.0
GRID = {
    "gap": (1.0, 1.5, 2.0, 3.0),
    "neighbourhood": (0.25, 0.5, 1.0),
    "truncation_floor": (0.1, 0.2, 0.3, 0.5),
    "step_floor": (0.02, 0.05, 0.1),
}


class Pair(NamedTuple):
    """A run and its companion."""

    case: Case
    sizes: Sizes
    main: Record
    companion: Record

    def outcome(self, calibration: Calibration) -> Outcome:
        exact = np.column_stack(list(self.case.exact.values()))
        named = (slice(1, None), slice(exact.shape[1]))
        estimates = error_table(self.sizes, self.main, [self.companion], calibration)[named]
        errors = abs(self.main.values[named] - exact[1:])
        return Outcome(self.case, errors.ravel(), estimates.ravel(), False, 0.0)


def _finished(run: TimeLoop) -> TimeLoop:
    while not run.is_finished:
        run.step()
    return run


def pair(case: Case) -> Pair:
    options = {"method": case.method, "truncation": case.truncation, "tol": 1e-8}
    options |= {"observables": case.observables, "backend": "mpdo", "array_library": "numpy"}
    problem = checked_request("evolve", case.model, case.start, case.times, **options).problem
    main = _finished(TimeLoop("mpdo", problem, True, False))
    companion = _finished(TimeLoop("mpdo", companion_problem(main), True, False))
    return Pair(case, Sizes(problem), main.record(), companion.record())


def candidates() -> Iterator[Calibration]:
    for values in itertools.product(*GRID.values()):
        yield dataclasses.replace(CALIBRATION, **dict(zip(GRID, values, strict=True)))


def fitted(pairs: Sequence[Pair]) -> Calibration:
    def merit(calibration: Calibration) -> float:
        ratios = [pair.outcome(calibration).ratio for pair in pairs]
        low, median = np.nanquantile(ratios, [0.02, 0.5])
        return low if median <= SHARPNESS else -median

    return max(candidates(), key=merit)


def main(count: int = 700) -> None:
    pairs = [pair(case(number)) for number in range(count)]
    best = fitted([pair for pair in pairs if not pair.case.is_held_out])
    for label, calibration in (("best fit", best), ("in use", CALIBRATION)):
        print(label, calibration)
        for name, is_held_out in (("fitted", False), ("held out", True)):
            chosen = [pair for pair in pairs if pair.case.is_held_out == is_held_out]
            found = figures([pair.outcome(calibration) for pair in chosen])
            print(
                f"  {name}: estimate over error at least {found.lowest_ratio:.2f}, median "
                f"{found.median_ratio:.2f}; {found.coverage:.1%} of values covered"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
