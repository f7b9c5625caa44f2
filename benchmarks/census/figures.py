"""How the errors, estimates and warnings of ``evolve`` compare with the truth over many cases."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

import tnlindblad as tl

from .cases import Case, accuracy_warnings, takes_tebd

# The dense backend's own error, below which it cannot judge.
UNRESOLVED = 1e-11


class Outcome(NamedTuple):
    case: Case
    errors: np.ndarray
    estimates: np.ndarray
    """Both flat, and without the initial values, which would flatter."""
    has_warned: bool
    seconds: float

    @classmethod
    def of(cls, case: Case, result: tl.Result, first: int = 0) -> Outcome:
        """``first`` is the case's output time at which the result begins."""
        errors = [
            abs(result.expect[name] - exact[first:])[1:] for name, exact in case.exact.items()
        ]
        estimates = [result.error_estimate[name][1:] for name in result.error_estimate] or [np.nan]
        flat = np.concatenate(errors, axis=None), np.concatenate(estimates, axis=None)
        return cls(case, *flat, bool(accuracy_warnings(result)), result.info["wall_time"])

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def ratio(self) -> float:
        """The largest estimate over the largest error."""
        return float(self.estimates.max()) / self.error if self.error > UNRESOLVED else np.nan


def mpdo(case: Case, estimate_error: bool = True) -> Outcome:
    options = {"method": case.method, "truncation": case.truncation}
    return Outcome.of(case, case.solve(backend="mpdo", estimate_error=estimate_error, **options))


def restarted(case: Case) -> Outcome:
    """The first half with the case's settings, and the second exactly from its final state."""
    middle = len(case.times) // 2
    first = dataclasses.replace(case, times=case.times[: middle + 1]).solve(
        backend="mpdo", method=case.method, truncation=case.truncation, estimate_error=True
    )
    rest = dataclasses.replace(case, start=first.final_state, times=case.times[middle:])
    return Outcome.of(case, rest.solve(backend="dense", estimate_error=True), middle)


def takes_lpdo(case: Case) -> bool:
    supports = ({site for t in jump._terms for site, _ in t.factors} for jump in case.model.jumps)
    return takes_tebd(case.model) and all(len(sites) == 1 for sites in supports)


def lpdo(case: Case, estimate_error: bool = True) -> Outcome:
    """Its bond is that of X in X X†, so it is held to less than the MPDO's."""
    cap = min(case.truncation.max_bond or 16, 16)
    truncation = tl.Truncation(case.truncation.cutoff, cap, max_kraus=(2, 4, 8)[case.number % 3])
    method = case.method if isinstance(case.method, tl.TEBD) else None
    options = {"method": method, "truncation": truncation, "estimate_error": estimate_error}
    return Outcome.of(case, case.solve(backend="lpdo", **options))


def to_accuracy(case: Case, accuracy: float) -> Outcome:
    """The case's method, with every setting left to the solver."""
    method = None if case.method is None else type(case.method)()
    return Outcome.of(case, case.solve(backend="mpdo", method=method, accuracy=accuracy))


class Figures(NamedTuple):
    runs: int
    lowest_ratio: float
    median_ratio: float
    too_low: int
    """Runs whose estimate is over three times too low."""
    coverage: float
    """The share of all values whose error is within their estimate."""
    worst_unwarned: float
    needless_warnings: float
    """The share of the runs good to 1e-6 that warn."""


def largest_unwarned(outcomes: Iterable[Outcome]) -> float:
    return max((outcome.error for outcome in outcomes if not outcome.has_warned), default=0.0)


def needless_warnings(outcomes: Iterable[Outcome]) -> float:
    return float(np.mean([o.has_warned for o in outcomes if o.error <= 1e-6] or [0.0]))


def figures(outcomes: Sequence[Outcome]) -> Figures:
    ratios = np.array([outcome.ratio for outcome in outcomes])
    covered = np.concatenate([o.errors <= o.estimates + UNRESOLVED for o in outcomes])
    return Figures(
        len(outcomes),
        float(np.nanmin(ratios)),
        float(np.nanmedian(ratios)),
        int((ratios < 1 / 3).sum()),
        float(covered.mean()),
        largest_unwarned(outcomes),
        needless_warnings(outcomes),
    )
