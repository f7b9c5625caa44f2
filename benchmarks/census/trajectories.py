"""Trajectories on the census: whether a bias goes unreported, and what ``accuracy`` delivers.

python -m benchmarks.census.trajectories [bias | accuracy] [--first NUMBER] [--count COUNT]
"""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import tnlindblad as tl
from tnlindblad.results.bias import total_error
from tnlindblad.states.mps import MPSEnsemble

from .cases import Case, accuracy_warnings, case

_PAIRS = 24
_SIGMAS = 3


def sample(run: Case, **options: Any) -> tl.Result:
    defaults = {"backend": "mps", "seed": run.number, "workers": 1, "progress": False}
    return run.solve(tl.trajectories, **defaults | options)


def truncated_cases(numbers: Iterable[int]) -> Iterator[Case]:
    """Those with a cap or a coarse cutoff. A pure state needs the root of an operator's bond."""
    for run in map(case, numbers):
        cap, cutoff = run.truncation.max_bond, run.truncation.cutoff
        if cap is not None or cutoff > 1e-10:
            cut = tl.Truncation(cutoff, cap and math.ceil(math.sqrt(cap)))
            yield dataclasses.replace(run, truncation=cut)


def without_jumps(run: Case) -> Case:
    return dataclasses.replace(run, model=tl.Model(run.model.hamiltonian))


@dataclass(frozen=True)
class Bias:
    """One figure for each operator, in units of its norm, at the time when it is largest."""

    run: Case
    lows: np.ndarray
    highs: np.ndarray
    stderrs: np.ndarray
    estimate: float
    warned: bool

    @property
    def at_least(self) -> float:
        return float(self.lows.max())

    @property
    def is_missed(self) -> bool:
        return not self.warned and bool(np.any(self.lows > self.stderrs.clip(1e-4, 1e-2)))

    @property
    def is_harmless(self) -> bool:
        return bool(np.all(self.highs < (self.stderrs / 10).clip(1e-6, 1e-3)))


def _members(run: Case, result: tl.Result, name: str) -> np.ndarray:
    """The values of single trajectories, with axes (time, trajectory, ...)."""
    chain, operators = run.model.chain, run.observables[name]
    return np.array(
        [[MPSEnsemble(chain, [m]).expect(operators) for m in at._members] for at in result.states]
    )


def measure_bias(run: Case) -> Bias:
    """Against the dense backend where nothing is random, else against uncut twins of one seed."""
    is_random = sample(run, n=1, backend="dense").info["first_random_time"] < len(run.times)
    options = {"n": _PAIRS if is_random else 2, "store_states": is_random}
    cut = sample(run, method=run.method, truncation=run.truncation, **options)
    twins = sample(run, **options) if is_random else sample(run, n=1, backend="dense", tol=1e-10)
    columns = []
    for name, norm in cut.info["norms"].items():
        gap, margin = abs(cut.expect[name] - twins.expect[name]), 0.0
        if is_random:
            gaps = _members(run, cut, name) - _members(run, twins, name)
            margin = _SIGMAS * gaps.std(axis=1, ddof=1) / math.sqrt(_PAIRS)
        figures = np.array([gap - margin, gap + margin, cut.stderr[name]])
        columns.append(figures.max(axis=1).reshape(3, -1) / norm)
    estimate = float(total_error(cut.diagnostics).max())
    return Bias(run, *np.hstack(columns), estimate, bool(accuracy_warnings(cut)))


@dataclass(frozen=True)
class Delivery:
    """Errors against the dense master equation, in units of the accuracy."""

    run: Case
    errors: np.ndarray
    stderr: float
    n: int
    warned: bool


def measure_delivery(run: Case, accuracy: float, backend: str = "mps") -> Delivery:
    # An extensive sum would take the number of sites times as many trajectories.
    watch = {name: value for name, value in run.observables.items() if name != "total"}
    run = dataclasses.replace(run, observables=watch)
    result = sample(run, n=10**6, accuracy=accuracy, backend=backend)
    errors = np.concatenate([error.ravel() for error in run.errors(result).values()])
    stderr = max(values.max() for values in result.stderr.values())
    warned = bool(accuracy_warnings(result))
    return Delivery(run, errors / accuracy, stderr / accuracy, result.info["n"], warned)


def is_pure(run: Case) -> bool:
    return sample(run, n=1, backend="dense").info["first_random_time"] > 0


def _report_bias(label: str, runs: Iterable[Case]) -> None:
    rows = [measure_bias(run) for run in runs]
    ratios = [row.estimate / row.at_least for row in rows if row.at_least > 1e-5]
    harmless, missed = [r for r in rows if r.is_harmless], [r for r in rows if r.is_missed]
    print(
        f"{label}: {len(rows)} runs, {sum(row.warned for row in rows)} warn; "
        f"{sum(row.at_least > 1e-2 for row in rows)} biased by over 1e-2; {len(missed)} missed; "
        f"{sum(row.warned for row in harmless)} of {len(harmless)} harmless ones warn; estimate "
        f"over bias: least {min(ratios):.2f}, 1st percentile {np.percentile(ratios, 1):.2f}, "
        f"median {np.median(ratios):.1f}",
        flush=True,
    )
    for row in missed:
        print(f"  missed: {row.run}, bias {row.at_least:.1e}, estimate {row.estimate:.1e}")


def _report_delivery(label: str, runs: Iterable[Case], accuracy: float, backend: str) -> None:
    rows = [measure_delivery(run, accuracy, backend) for run in runs]
    errors, worst = np.concatenate([r.errors for r in rows]), [r.errors.max() for r in rows]
    print(
        f"{label}, {backend}, accuracy {accuracy:g}: {len(rows)} runs, "
        f"{sum(r.warned for r in rows)} warn, median n {np.median([r.n for r in rows]):.0f}; "
        "over the accuracy: largest stderr "
        f"{max(r.stderr for r in rows):.2f}, largest error {max(worst):.2f} (median run "
        f"{np.median(worst):.2f}); {np.mean(errors <= 1):.1%} of values within it",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["bias", "accuracy"])
    parser.add_argument("--first", type=int, default=1000, help="the number of the first case")
    parser.add_argument("--count", type=int, default=420, help="cases; fewer are run with jumps")
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.count)
    if arguments.part != "accuracy":
        closed = filter(is_pure, map(without_jumps, truncated_cases(numbers)))
        _report_bias("without jumps", closed)
        _report_bias("with jumps", truncated_cases(numbers[: len(numbers) // 5]))
    if arguments.part != "bias":
        for accuracy in (1e-2, 1e-4):
            closed = filter(is_pure, map(without_jumps, map(case, numbers[: len(numbers) // 3])))
            _report_delivery("without jumps", closed, accuracy, "mps")
        # Both backends stop by one rule, and state vectors show it at a hundredth of the cost.
        for accuracy in (2e-2, 1e-2):
            _report_delivery(
                "with jumps", map(case, numbers[: len(numbers) // 10]), accuracy, "dense"
            )
        _report_delivery("with jumps", map(case, numbers[: len(numbers) // 30]), 5e-2, "mps")


if __name__ == "__main__":
    main()
