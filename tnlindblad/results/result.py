"""What a solver returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..states.base import State


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """Expectation values over time, with what is known of their errors.

    Attributes:
        times: the output times.
        expect: per observable, shape (times,) or (times, k); real for Hermitian operators.
        stderr: trajectories only: the standard error of each mean.
        error_estimate: with ``estimate_error=True``: the estimated absolute error of each value.
        diagnostics: per output time, the ``"trace"`` before renormalising, the ``"bond"``, the
            ``"discarded"`` weight, and more.
        info: backend, method, settings, versions, wall time and warnings.
        final_state: the state at the last time.
        states: with ``store_states=True``: the state at each time.
    """

    times: np.ndarray
    expect: dict[str, np.ndarray]
    stderr: dict[str, np.ndarray] = field(default_factory=dict)
    error_estimate: dict[str, np.ndarray] = field(default_factory=dict)
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    final_state: State | None = None
    states: list[State] | None = None
