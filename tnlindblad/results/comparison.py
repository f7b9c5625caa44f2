"""Whether two results agree within their errors."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import positive_number
from ..errors import NOTABLE_TRUNCATION_ERROR, InputError
from .bias import DEFAULT_TOL
from .result import Result

_TOL_MARGIN = 10
_ROUNDING = 1e-12
# A test that would pass <Z> = 0.5 for 0, a quarter of the range, has confirmed nothing.
_COARSEST = 0.25
# From rounding to 1e12 times an observable's range, these leave a resolution good to 0.1%.
_BISECTIONS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of ``cross_validate``; printing it gives a table.

    Attributes:
        times: the times that both results have.
        differences: per observable, the absolute differences at those times.
        sigmas: the same in standard deviations of a normal distribution.
        threshold: the most standard deviations that chance explains among this many values.
        skipped: the observables that only one of the results has.
        resolution: per observable and value, the smallest difference that would have counted as
            a disagreement.
        unresolved: the observables whose resolution exceeds a quarter of their range.

    Examples:
        >>> def decay(gamma):
        ...     atom = tl.models.two_level(gamma=gamma)
        ...     start, watch = tl.product_state(atom.chain, [1]), {"p": atom.chain.projector([1])}
        ...     return tl.evolve(atom, start, [0, 1], observables=watch)
        >>> tl.cross_validate(decay(0.5), decay(0.501)).ok
        False
    """

    times: np.ndarray
    differences: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    threshold: float
    skipped: tuple[str, ...] = ()
    resolution: dict[str, np.ndarray] = field(default_factory=dict)
    unresolved: tuple[str, ...] = ()

    @property
    def max_sigma(self) -> float:
        """The largest deviation of any value, to hold against ``threshold``."""
        return max(float(sigmas.max()) for sigmas in self.sigmas.values())

    @property
    def ok(self) -> bool:
        """Whether no disagreement was found. ``resolution`` says how much that means."""
        return self.max_sigma <= self.threshold

    @property
    def max_resolution(self) -> float:
        """The largest difference that could have passed unnoticed."""
        return max((float(values.max()) for values in self.resolution.values()), default=np.nan)

    @property
    def conclusive(self) -> bool:
        """Whether the results disagree, or agree in a test that had the power to fail."""
        return not (self.ok and self.unresolved)

    def __bool__(self) -> bool:
        return self.ok

    def _verdict(self) -> str:
        count = sum(sigmas.size for sigmas in self.sigmas.values())
        evidence = (
            f"at most {self.max_sigma:.3g} sigma, where {count} values allow {self.threshold:.3g}"
        )
        if not self.ok:
            return f"The results DISAGREE: {evidence}."
        if self.conclusive:
            return f"The results agree to within {self.max_resolution:.2g}: {evidence}."
        return (
            f"INCONCLUSIVE: {evidence}, but a difference of up to {self.max_resolution:.2g} could "
            "not have been detected. Use more trajectories, or more accurate runs."
        )

    def __repr__(self) -> str:
        width = max(len("observable"), *map(len, self.sigmas))
        lines = [
            f"{'observable':{width}}  values  largest difference  detectable  "
            "largest sigma  at time"
        ]
        for name, sigmas in self.sigmas.items():
            worst = np.unravel_index(sigmas.argmax(), sigmas.shape)
            remark = "  <- too coarse" if name in self.unresolved else ""
            lines.append(
                f"{name:{width}}  {sigmas.size:6d}  {self.differences[name].max():18.2e}  "
                f"{np.max(self.resolution.get(name, np.nan)):10.2e}  "
                f"{sigmas[worst]:13.3g}  {self.times[worst[0]]:7g}"
                + ("  <- disagrees" if sigmas[worst] > self.threshold else remark)
            )
        if self.skipped:
            lines.append(f"In one result only: {', '.join(self.skipped)}.")
        return "\n".join([*lines, self._verdict()])


def _largest_finite(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _shared_times(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions in each of the times that are the same up to rounding."""
    nearest = np.searchsorted((b[1:] + b[:-1]) / 2, a)
    shared = np.flatnonzero(np.isclose(a, b[nearest], _ROUNDING, _ROUNDING * _largest_finite(a)))
    return shared, nearest[shared]


def _variance(result: Result, name: str, rows: np.ndarray, gap: np.ndarray) -> tuple[Any, Any]:
    """The variance of a mean, were the gap due to chance: (its measured part, the rest).

    Events that are too rare to have been sampled leave no trace in the standard error. If each
    moves the observable by ``spread``, a gap stands for gap * n / spread missing events. The
    second part is chosen so that the normal tail equals the Poisson chance of missing them all.
    """
    if name not in result.stderr:
        return 0.0, 0.0
    n, values = result.info.get("n") or np.inf, result.expect[name]
    spread = np.maximum(
        result.info.get("spread", {}).get(name, 0.0), np.abs(values - values[0]).max(axis=0)
    )
    random = (rows >= result.info.get("first_random_time", 0)).reshape(-1, *[1] * (gap.ndim - 1))
    if n == 1:
        return 0.0, random * spread**2 / 4
    return result.stderr[name][rows] ** 2, random * gap * spread / (2 * n)


def _allowance(result: Result, name: str, rows: np.ndarray, atol: float | None) -> Any:
    """The error of one result that is not due to sampling."""
    estimate = result.error_estimate[name][rows] if name in result.error_estimate else 0.0
    # An error that could not be estimated excuses nothing.
    estimate = np.nan_to_num(estimate, posinf=0.0)
    if atol is not None:
        return estimate + atol / 2
    tol = result.info.get("settings", {}).get("tol", 0.0)
    if "bias" in result.info:
        # Trajectories that picked their own tol have measured what it costs, on a few pilots.
        estimate, tol = estimate + 2 * result.info["bias"], min(tol, DEFAULT_TOL)
    relative = _TOL_MARGIN * tol + _ROUNDING
    if result.info.get("backend", "dense") != "dense":
        relative += NOTABLE_TRUNCATION_ERROR
    return estimate + relative * max(1.0, _largest_finite(result.expect[name]))


def _scaled_gaps(
    sides: list[tuple[Result, np.ndarray]],
    name: str,
    gap: np.ndarray,
    chance: float,
    atol: float | None,
) -> np.ndarray:
    """The gaps, scaled so that the largest one that is allowed is 1."""
    from scipy.special import stdtrit

    variance, inverse_freedom = np.zeros(gap.shape), np.zeros(gap.shape)
    for result, rows in sides:
        measured, unseen = _variance(result, name, rows, gap)
        variance += measured + unseen
        inverse_freedom += measured**2 / max((result.info.get("n") or np.inf) - 1, 1)
    # Welch's degrees of freedom: the standard error of few trajectories is itself uncertain.
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = np.fmin(variance**2 / inverse_freedom, 1e9)
    allowed = -stdtrit(np.maximum(freedom, 1), chance) * np.sqrt(variance)
    allowed += sum(_allowance(result, name, rows, atol) for result, rows in sides)
    return np.asarray(np.nan_to_num(gap / allowed, nan=np.inf, posinf=np.inf))


def _range(results: tuple[Result, Result], name: str) -> float:
    """How widely an observable's values can lie apart; at least 1 where no result knows."""
    spreads = [result.info.get("spread", {}).get(name, 0.0) for result in results]
    largest = max(_largest_finite(result.expect[name]) for result in results)
    return float(max(max(map(np.max, spreads)) or 1.0, largest))


def _resolution(scaled: Callable[[np.ndarray], np.ndarray], sizes: np.ndarray) -> np.ndarray:
    """The gaps at which ``scaled`` reaches 1. What is allowed grows with the gap, so bisect."""
    low, high = sizes * _ROUNDING, sizes / _ROUNDING
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        is_seen = scaled(middle) > 1
        low, high = np.where(is_seen, low, middle), np.where(is_seen, middle, high)
    return high


def cross_validate(
    a: Result, b: Result, *, significance: float = 1e-3, atol: float | None = None
) -> Comparison:
    """Compare the observables that two results share, at the times that they share.

    The test allows for few trajectories, and for rare events that none of them sampled. So it
    can only see differences above ``Comparison.resolution``, and says when that is too coarse.

    Args:
        a: a result of any solver.
        b: another.
        significance: how often chance alone may fail two correct results, however many values
            are compared.
        atol: the difference allowed beyond sampling errors and ``error_estimate``. By default
            each result is allowed ten times its ``tol``, and a tensor network 1e-5 more, both
            relative to the observable's size where that exceeds 1.

    Returns:
        The verdict, which is true if no disagreement was found, and prints as a table.

    Raises:
        InputError: the results share no observable, or no time after their start, or an observable
            has two shapes.

    Examples:
        >>> atom = tl.models.two_level()
        >>> call = atom, tl.product_state(atom.chain, [1]), [0, 1, 2]
        >>> watch = {"p": atom.chain.projector([1])}
        >>> sampled = tl.trajectories(*call, observables=watch, n=400, seed=1)
        >>> check = tl.cross_validate(tl.evolve(*call, observables=watch), sampled)
        >>> check.ok, check.conclusive
        (True, True)
    """
    from scipy.special import ndtri

    for label, result in (("a", a), ("b", b)):
        if not isinstance(result, Result):
            raise InputError(f"cross_validate takes two results, but {label} is {result!r:.80}.")
    if positive_number(significance, "significance") >= 1:
        raise InputError(f"significance is a probability, so below 1; got {significance!r}.")
    atol = None if atol is None else positive_number(atol, "atol")
    names = [name for name in a.expect if name in b.expect]
    if not names:
        raise InputError(
            f"the results share no observable: one has {list(a.expect)}, the other "
            f"{list(b.expect)}; give the same names to both solvers."
        )
    rows_a, rows_b = _shared_times(a.times, b.times)
    # Two runs from one state agree at their start, whatever happens after it.
    if not len(rows_a) or (min(len(a.times), len(b.times)) > 1 and rows_a[-1] == rows_b[-1] == 0):
        raise InputError("the results share no output time after their start; use the same times.")
    gaps = {}
    for name in names:
        ours, theirs = a.expect[name][rows_a], b.expect[name][rows_b]
        if ours.shape != theirs.shape:
            raise InputError(
                f"the observable {name!r} has shape {a.expect[name].shape} in one result and "
                f"{b.expect[name].shape} in the other."
            )
        gaps[name] = np.abs(ours - theirs)

    # Bonferroni's bound holds however the values are correlated. The modulus of a complex
    # deviation has no heavier a tail than a real one of the same variance.
    chance = significance / (2 * sum(gap.size for gap in gaps.values()))
    threshold = float(-ndtri(chance))
    sides = [(a, rows_a), (b, rows_b)]
    sigmas, resolution, unresolved = {}, {}, []
    for name, gap in gaps.items():
        scaled = functools.partial(_scaled_gaps, sides, name, chance=chance, atol=atol)
        size = _range((a, b), name)
        sigmas[name] = threshold * scaled(gap)
        resolution[name] = _resolution(scaled, np.full(gap.shape, size))
        if resolution[name].max() > _COARSEST * size:
            unresolved.append(name)
    skipped = tuple(name for name in {**a.expect, **b.expect} if name not in names)
    return Comparison(
        a.times[rows_a], gaps, sigmas, threshold, skipped, resolution, tuple(unresolved)
    )
