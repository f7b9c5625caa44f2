"""The work of a dense run, counted before it starts."""

from __future__ import annotations

import math

import numpy as np

from ...base import Problem
from ..liouvillian.action import dissipator_bound, spread_bound
from ..liouvillian.assembly import layout_of
from ..liouvillian.drive_series import DriveSeries
from ..liouvillian.initial import start_of
from ..liouvillian.sectors import Matrices
from .stepper import LARGE_VECTOR

# Terms for each unit of the norm times the span, and those that close a series.
_CHEBYSHEV_TERMS, _TAYLOR_TERMS, _CLOSING_TERMS = 1.0, math.e, 30


def predicted_work(problem: Problem) -> float:
    """In products of an entry of the state with one of an operator; infinite if it is large."""
    parts = [Matrices.of(part) for part in problem.dynamics.parts]
    layout = layout_of(parts, start_of(problem.initial))
    if layout.size >= LARGE_VECTOR:
        return math.inf
    bounds = [spread_bound(part, layout) + dissipator_bound(part, layout) for part in parts]
    reach = DriveSeries(problem.dynamics.schedule).integral(np.array(bounds), problem.span)
    terms = reach * (_CHEBYSHEV_TERMS if len(parts) == 1 else _TAYLOR_TERMS) + _CLOSING_TERMS
    entries = sum(matrix.nnz for part in parts for matrix in (part.no_jump, *part.jumps))
    return float(terms * layout.size * entries / layout.dimension)
