"""An error estimate for each value, from a cheaper companion run."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..engines.base import Evolver
from .inputs import Request
from .selection import start_evolver


def start_companion(request: Request, engine: Evolver) -> Evolver | None:
    """A second run, to be advanced after ``engine`` over each interval; ``None`` if not needed."""
    if request.backend == "dense":
        return None
    truncation = request.problem.truncation
    coarser = dataclasses.replace(
        truncation,
        cutoff=min(0.5, 100 * truncation.cutoff),
        max_bond=truncation.max_bond and max(1, 2 * truncation.max_bond // 3),
    )
    return start_evolver(request.backend, dataclasses.replace(request.problem, truncation=coarser))


def error_estimate(
    request: Request,
    table: np.ndarray,
    companion_table: np.ndarray | None,
    diagnostics: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The tables hold normalised values with axes (time, operator)."""
    named = request.observables.named
    gaps = named(table - (table if companion_table is None else companion_table))
    return {name: (np.abs(gap).T + diagnostics["step_error"]).T for name, gap in gaps.items()}
