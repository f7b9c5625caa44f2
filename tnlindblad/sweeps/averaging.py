"""The mean of the results at several points of a sweep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..results.result import Result
from ..results.statistics import RunningMoments


def _require_alike(results: Sequence[Result], over: str) -> None:
    def shapes(result: Result) -> dict[str, tuple[int, ...]]:
        return {name: values.shape for name, values in result.expect.items()}

    first = results[0]
    for result in results[1:]:
        if not np.array_equal(result.times, first.times):
            raise InputError(f"the points have different times, so {over} cannot be averaged.")
        if shapes(result) != shapes(first):
            raise InputError(
                f"the observables have the shapes {shapes(first)} at one point and "
                f"{shapes(result)} at another, so {over} cannot be averaged."
            )


def _mean(
    values: Sequence[np.ndarray], errors: Sequence[np.ndarray | None], shares_noise: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The scatter between points already holds the noise of their trajectories.

    But it misses noise that they have in common, which is at most the mean of their own errors.
    """
    moments = RunningMoments.of_samples(np.array(values))
    if shares_noise and all(error is not None for error in errors):
        return moments.mean, np.hypot(moments.stderr, np.mean(np.array(errors), axis=0))
    return moments.mean, moments.stderr


def averaged(results: Sequence[Result], over: str) -> Result:
    _require_alike(results, over)
    first = results[0]
    seeds = [str(result.info.get("seed")) for result in results]
    shares_noise = len(set(seeds)) < len(seeds)
    mean = Result(times=first.times, expect={})
    for name in first.expect:
        mean.expect[name], mean.stderr[name] = _mean(
            [result.expect[name] for result in results],
            [result.stderr.get(name) for result in results],
            shares_noise,
        )
        # Truncation errs the same way at every point, so averaging does not shrink it.
        if all(name in result.error_estimate for result in results):
            mean.error_estimate[name] = np.mean([r.error_estimate[name] for r in results], axis=0)
    counts = [r.jump_counts for r in results if r.jump_counts is not None]
    if len(counts) == len(results) and len({count.shape for count in counts}) == 1:
        errors = [result.jump_counts_stderr for result in results]
        mean.jump_counts, mean.jump_counts_stderr = _mean(counts, errors, shares_noise)
    for key, values in first.diagnostics.items():
        if all(np.shape(result.diagnostics.get(key, ())) == values.shape for result in results):
            pool = np.max if key in ("bond", "residual") else np.mean
            mean.diagnostics[key] = pool([result.diagnostics[key] for result in results], axis=0)
    shared = ("backend", "method", "settings", "versions")
    messages = (message for result in results for message in result.info.get("warnings", ()))
    mean.info = {
        "solver": "average",
        **{k: first.info[k] for k in shared if k in first.info and _is_common(results, k)},
        "averaged": {"over": over, "count": len(results)},
        "wall_time": sum(result.info.get("wall_time", 0.0) for result in results),
        "warnings": list(dict.fromkeys(messages)),
    }
    return mean


def _is_common(results: Sequence[Result], key: str) -> bool:
    return all(result.info.get(key) == results[0].info[key] for result in results)
