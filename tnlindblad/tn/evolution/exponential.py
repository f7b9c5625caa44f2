"""Exponentials of small operators by their action, and Magnus steps for driven generators."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import ConvergenceError
from ..arrays import Array, norm
from .generator import Generator

_GAUSS_NODES = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)
_MIXING = np.array([_GAUSS_NODES[::-1], _GAUSS_NODES]) - 0.25
_MOST_TERMS = 40  # Past this, halving the time is the surer way.
# Terms that grow past this factor would cancel digits away.
_MOST_GROWTH = 100.0


def exponential_action(
    apply: Callable[[Array], Array], vector: Array, time: float, tolerance: float, depth: int = 0
) -> Array:
    """exp(time * A) @ vector by its series, halving the time until the terms stay small."""
    scale = norm(vector)
    total = term = vector
    for k in range(1, _MOST_TERMS):
        term = apply(term) * (time / k)
        total = total + term
        size = norm(term)
        if size <= tolerance * scale:
            return total
        if not size <= _MOST_GROWTH * scale:
            break
    if depth > 16 or not math.isfinite(size):
        raise ConvergenceError("a local exponential does not converge; use a smaller dt.")
    for _ in range(2):
        vector = exponential_action(apply, vector, time / 2, tolerance / 2, depth + 1)
    return vector


def magnus_stages(generator: Generator, t: float, dt: float) -> list[tuple[np.ndarray, float]]:
    """The weights and durations of constant generators that make up a step, to fourth order.

    This is the commutator-free Magnus method with two exponentials. One of its mixing weights is
    negative, so a fast-changing rate can turn negative within a stage: ``magnus_constant`` keeps
    adaptive steps short enough for that to be harmless, and reports the error of fixed ones.
    """
    weights = generator.weights(t, dt, _GAUSS_NODES)
    if generator.is_flat(generator.piece(t + dt / 2)):
        return [(weights[0], dt)]
    return [(mixed, dt / 2) for mixed in 2 * _MIXING @ weights]


def magnus_constant(generator: Generator, piece: int) -> float:
    """C in the error C dt^5 of one Magnus step, from the leading commutators and derivatives."""
    schedule = generator.schedule
    if schedule is None or schedule.is_flat(piece):
        return 0.0
    stretch = 2 / (schedule.edges[piece + 1] - schedule.edges[piece])
    # Commutators are local, and typically half of what the triangle inequality allows.
    g, driven = generator.local_norm(piece) / 2, generator.norms_by_site[1:].max(axis=1) / 2
    d1, d2, d3, d4 = (
        np.abs(chebyshev.chebder(schedule.coefficients[piece], m, stretch)).sum(axis=0) @ driven
        for m in range(1, 5)
    )
    return float((g**3 * d1 + g**2 * d2) / 720 + g * d1**2 / 240 + g * d3 / 480 + d4 / 4320)
