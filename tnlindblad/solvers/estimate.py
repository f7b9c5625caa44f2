"""An error estimate for each value.

Where a cap on the bond can bind, a companion runs with a smaller one. Its error is a few times the
main run's, so the gap between the two is a cautious measure of the latter. Elsewhere the engine's
own account of its errors is sharp enough, and costs nothing.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from ..engines.base import Evolver
from ..system.operators import Operator
from .inputs import Request
from .revival import Revival
from .selection import start_evolver

# The cost grows at least as the square of the bond.
_BOND_SHARE = 0.625
_CUTOFF_FACTOR = 100
_TOL_FACTOR = 30
_NEIGHBOURS = 2
_SHARE_CAUTION = 2.0
_SHARE_LIMITS = (0.3, 1.5)
_STAIR_FACTOR = 2.0
# The engine adds up the losses of its splits as if they were independent, and they are not quite.
_CAUTION = 6
# A companion has the same weights, so it can miss the same returning correlations. The allowance
# for those is a worst case, which beyond this would drown the estimate where nothing returns.
_LARGEST_UNSEEN = 2e-3


def start_companion(request: Request, engine: Evolver) -> Evolver | None:
    """A second run, to be advanced after ``engine`` over each interval; ``None`` if not needed."""
    problem, truncation = request.problem, request.problem.truncation
    if request.backend == "dense" or (request.backend == "mpdo" and not problem.cap_can_bind):
        return None
    caps = {
        name: engine.settings.get(name, getattr(truncation, name))
        for name in ("max_bond", "max_kraus")
    }
    coarser = dataclasses.replace(
        truncation,
        cutoff=min(0.5, _CUTOFF_FACTOR * truncation.cutoff),
        reweight=engine.settings.get("reweight"),
        locality=engine.settings.get("locality"),
        **{name: cap and max(1, int(_BOND_SHARE * cap)) for name, cap in caps.items()},
    )
    tol = max(problem.tol, min(_TOL_FACTOR * problem.tol, 1e-2))
    return start_evolver(request.backend, dataclasses.replace(problem, truncation=coarser, tol=tol))


def companion_row(values: np.ndarray, report: Mapping[str, float]) -> np.ndarray:
    """What is kept of the companion at one time: its values, and last its truncation error."""
    # A companion that breaks down says that the error is unknown, not that the run failed.
    with np.errstate(all="ignore"):
        return np.append(values / report["trace"], report["truncation_error"])


def _norm_bound(operator: Operator) -> float:
    def bound(matrix: np.ndarray) -> float:
        return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())

    if operator._matrix is not None:
        return bound(operator._matrix)
    return sum(
        abs(c) * math.prod(bound(m) for _, m in factors) for c, factors in operator._products()
    )


def _envelope(gap: np.ndarray) -> np.ndarray:
    """Two runs can cross by chance, so no value is trusted much more than its neighbours."""
    widened = gap.copy()
    widened[1:] = np.maximum(gap[1:], gap[:-1] / 2)
    if gap.ndim == 2:
        padded = np.pad(widened, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1)
        widened = np.maximum(widened, windows.max(axis=2) / 2)
    return widened


def error_estimate(
    request: Request,
    table: np.ndarray,
    companion_table: np.ndarray | None,
    diagnostics: Mapping[str, np.ndarray],
    revival: Revival,
) -> dict[str, np.ndarray]:
    """``table`` holds normalised values, and the other each ``companion_row``, by time."""
    named = request.observables.named
    norms = np.array([_norm_bound(operator) for operator in request.problem.operators])

    def scaled(error: np.ndarray) -> dict[str, np.ndarray]:
        return request.observables.bounds(np.outer(error, norms))

    stepping = scaled(diagnostics["step_error"] + np.finfo(float).eps)
    truncation = scaled(_CAUTION * diagnostics["truncation_error"])
    if companion_table is not None:
        # The gap is mostly the companion's error. Where that run has lost much more than this
        # one, this one's error is that much smaller.
        ratio = diagnostics["truncation_error"] / (companion_table[:, -1].real + 1e-300)
        share = np.clip((_SHARE_CAUTION * ratio) ** 2, *_SHARE_LIMITS)[:, None]
        for name, gap in named(share * (table - companion_table[:, :-1])).items():
            # The error falls with the bond in stairs, and two runs on one stair err alike. The
            # engine's account covers that, as far as the gaps so far make it plausible.
            widest = np.maximum.accumulate(abs(gap).reshape(len(gap), -1).max(axis=1))
            plausible = np.minimum(truncation[name].T / 2, _STAIR_FACTOR * widest).T
            truncation[name] = _envelope(abs(gap)) + plausible
    unseen = scaled(np.minimum(revival.excess(diagnostics["truncation_error"]), _LARGEST_UNSEEN))
    return {name: stepping[name] + np.maximum(truncation[name], unseen[name]) for name in stepping}
