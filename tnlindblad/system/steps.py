"""The one loop over time steps, and the one rule for where a step ends."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..errors import ConvergenceError
from .schedule import Schedule

MOST_STEPS = 10**7
SAME_TIME = 1e-9
"""A step may be longer than planned by this share, rather than leave a sliver."""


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
