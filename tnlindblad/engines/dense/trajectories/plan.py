"""The step and the order of trajectories, fixed from bounds before any of them runs.

They depend neither on the other trajectories of a batch nor on the final time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tnlindblad.methods import Taylor
from tnlindblad.numerics.steps import EPSILON, majorants, needed_degree, shortening

from ..liouvillian.drive_series import DriveSeries

# A jump wastes the rest of its step, so steps are shorter than those of a density matrix.
_REACH = 4.0
# The run's length must not matter, so one unit of ||K|| t gets a fixed share of the tolerance:
# a small one where accuracy costs a few more terms, a larger one where it costs many more steps.
_SHARE_BY_ORDER, _SHARE_BY_STEP = 1e-5, 1e-2
# The pieces of a drive do depend on the final time, so there the error has to vanish.
_DRIVEN_ERROR = 1e-14
_HIGHEST_ORDER = 1000  # Only a given dt that is far too long gets near it.


@dataclass(frozen=True)
class Plan:
    step: float
    order: int
    degree: int
    error: float | None
    """A bound on the error of the ket in a full step; ``None`` if it has to be measured."""


def plan_of(
    method: Taylor, weights: DriveSeries, piece: int, bounds: np.ndarray, tol: float, span: float
) -> Plan:
    def sizes(step: float) -> np.ndarray:
        return step * weights.envelope(piece, step) @ bounds

    is_driven = len(bounds) > 1
    enough = max(0.1 * EPSILON, min(_SHARE_BY_ORDER * tol, _DRIVEN_ERROR if is_driven else 1))
    if method.dt is not None:
        step = min(method.dt, weights.width(piece))
    elif is_driven:
        width = weights.width(piece)
        step = width * shortening(sizes(width), _REACH, len(sizes(width)), 0.0)
    else:
        step = _REACH / bounds[0] if bounds[0] else span

    if method.order is None:
        degree = needed_degree(sizes(step), enough)
        order, error = majorants(sizes(step), _HIGHEST_ORDER, enough)
        return Plan(step, order, degree, error + enough * is_driven)
    while method.dt is None:
        allowed = max(_SHARE_BY_STEP * tol * sizes(step).sum(), 1e-3 * EPSILON)
        if majorants(sizes(step), method.order, 0.0)[1] <= allowed:
            break
        step *= 0.9
    return Plan(step, method.order, min(len(sizes(step)) - 1, method.order + 1), None)
