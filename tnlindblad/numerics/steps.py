"""Step control for every method: where a step ends, how long it is, and how many terms it takes.

A method supplies its measure of the error. One of order p errs by C dt^(p + 1) in a step, which is
allowed rate * dt. The reach of a step is dt times the norm of the generator.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError
from .schedule import Schedule

EPSILON = float(np.finfo(float).eps)
MOST_STEPS = 10**7
"""A run of more steps would take hours at any size, and mostly comes from a slip in units."""
SAME_TIME = 1e-9
"""A step may be longer than planned by this share, rather than leave a sliver."""
SAFETY, SAFETY_ON_TRUST = 0.9, 0.85
"""The share taken of the step that a trial allows; less if the next steps go unchecked."""
# The law of the error holds only near the step that was tried.
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 4.0
# A search for the longest step within a bound loses at most the rest of this share.
_SHRINK = 0.85
# Ends the search for an order where the reach is too long for any.
_HIGHEST_ORDER = 200


def smooth_until(schedule: Schedule | None, t: float, stop: float) -> float:
    """``stop``, or the end of the drives' piece at ``t`` if that comes first."""
    edge = stop if schedule is None else float(schedule.edges[schedule.piece(t) + 1])
    return edge if t < edge < stop else stop


def step_end(t: float, limit: float, longest: float, evenly: bool = False) -> float:
    """Where a step of at most ``longest`` ends; ``evenly`` makes all steps to ``limit`` equal."""
    if limit - t <= longest * (1 + SAME_TIME):
        return limit
    if t + longest == t:
        raise ConvergenceError(
            f"a step of {longest:.1e} is lost in rounding at t = {t:g}; count time from a "
            "nearer origin, or ask for a larger tol."
        )
    return t + ((limit - t) / math.ceil((limit - t) / longest - SAME_TIME) if evenly else longest)


def march(
    schedule: Schedule | None, t: float, stop: float, step: Callable[[float, float], float]
) -> None:
    """Call ``step(t, limit)`` until ``stop``. The drives are smooth between those two times.

    It returns the time that it has reached, which is ``t`` again for a step that it rejects.
    """
    while t < stop:
        t = step(t, smooth_until(schedule, t, stop))


def same_step(dt: float) -> float:
    """Round a step, so that intervals that differ by rounding alone share their propagators."""
    return float(f"{dt:.12e}")


def refuse_endless(
    steps: float, who: object, remedy: str, error: type[Exception] = ConvergenceError
) -> None:
    if not steps <= MOST_STEPS:
        raise error(f"{who} would need about {steps:.0e} steps for these times; {remedy}.")


def error_rate(tol: float, span: float) -> float:
    """The error allowed per unit time: each step gets a share of ``tol`` by its length."""
    return tol / (span or 1.0)


def allowed_step(constant: float, order: int, rate: float) -> float:
    """The dt at which an error of constant * dt^(order + 1) comes to rate * dt."""
    return float((rate / constant) ** (1 / order)) if constant else math.inf


def step_factor(error: float, allowed: float, order: int, safety: float = SAFETY) -> float:
    """By how much to change a step after a trial that made this error, which may be NaN."""
    return min(_MOST_FACTOR, max(_LEAST_FACTOR, safety * allowed_step(error, order, allowed)))


def term_size(reach: float, k: int) -> float:
    """reach^k / k!, which is finite for every order."""
    return math.exp(min(k * math.log(reach) - math.lgamma(k + 1), 200)) if reach else float(k == 0)


@functools.lru_cache(64)
def remainder(reach: float, order: int) -> float:
    """The size of what the series leaves out, and of its rounding error, for reach = dt |G|."""
    tail = sum(term_size(reach, order + k) for k in (1, 2, 3))
    return tail + 1e-16 * (term_size(reach, min(order, int(reach))) - 1)


@functools.lru_cache(64)
def order_for(reach: float, error: float) -> int:
    orders = range(max(1, int(reach)), _HIGHEST_ORDER)
    return next((n for n in orders if 2 * term_size(reach, n + 1) <= error), _HIGHEST_ORDER)


def reach_for(order: int, error: float) -> float:
    """The reach at which the first term left out is ``error`` times that reach."""
    return math.exp((math.log(error) + math.lgamma(order + 2)) / order)


def majorants(sizes: np.ndarray, highest: int, enough: float) -> tuple[int, float]:
    """The first order, up to ``highest``, with an error bound below ``enough``; and that bound.

    For a generator that is a power series in time, with ``sizes`` as for ``shortening``.
    """
    tails, norms = sizes[::-1].cumsum()[::-1], np.zeros(len(sizes))
    norms[0] = total = 1.0
    for order in range(1, highest + 1):
        norms = np.concatenate([[sizes @ norms / order], norms[:-1]])
        total += norms[0]
        if not enough < (defect := float(tails @ norms) / (order + 1)) < math.inf:
            break
    return order, defect + EPSILON * (total if enough else 0.0)


def shortening(sizes: np.ndarray, reach: float, degree: int, negligible: float) -> float:
    """The share of a step over which the terms grow by at most exp(reach).

    ``sizes[j]`` bounds the norm of h G_j. Over that share, the powers above ``degree`` must also
    add up to less than ``negligible`` times the share.
    """
    orders = np.arange(1, len(sizes) + 1)
    share = min(1.0, reach / sizes[0]) if sizes[0] else 1.0
    while True:
        growth = sizes * share**orders / orders
        if not (growth.sum() > reach * 1.0001 or growth[degree + 1 :].sum() > negligible * share):
            return float(share)
        share *= _SHRINK


def needed_degree(sizes: np.ndarray, negligible: float) -> int:
    """The lowest degree beyond which the powers change a step by less than ``negligible``."""
    tails = np.cumsum((sizes / np.arange(1, len(sizes) + 1))[::-1])
    return max(0, int(np.count_nonzero(tails > negligible)) - 1)
