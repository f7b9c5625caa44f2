"""The second run from which an error estimate comes: coarser in all that the first approximated."""

from __future__ import annotations

import dataclasses

from ..engines.base import Problem
from ..methods import TDVP, TEBD, Method, Taylor
from ..runs.time_loop import TimeLoop

# Each source of error grows about tenfold, so that none hides behind another or cancels it.
_AMPLIFICATION = 10.0
_BOND_SHARE = 0.6
# Adaptive steps divide an interval evenly, and stay as they are unless tol changes a good deal.
_TOL_FACTOR = 30
# Below these caps all runs fail alike. A finer one then tells more, and costs no more.
_SMALLEST_REDUCED = 4
_MILDER_WEIGHTS = 0.6


def _other_cap(cap: int) -> int:
    return round(_BOND_SHARE * cap) if cap >= _SMALLEST_REDUCED else cap + 2


def _coarser(method: Method | None) -> Method | None:
    if not isinstance(method, Taylor | TEBD | TDVP) or method.dt is None:
        return method
    if isinstance(method, Taylor) and (method.order or 1) > 1:
        assert method.order is not None
        return Taylor(method.order - 1, method.dt)
    order = getattr(method, "order", None) or 2
    return dataclasses.replace(method, dt=method.dt * _AMPLIFICATION ** (1 / order))


def companion_problem(run: TimeLoop) -> Problem:
    """For a finished run. A cap that did not bind stays: below it, the gap would say nothing."""
    problem, report = run.problem, run.reports[-1]
    truncation, kraus_loss = problem.truncation, report.get("kraus_discarded", 0.0)
    cutoff = max(truncation.cutoff, min(_AMPLIFICATION**2 * truncation.cutoff, 0.1))
    coarser = dataclasses.replace(truncation, cutoff=cutoff)
    if truncation.max_bond and report["capped"] > (report["discarded"] - kraus_loss) / 2:
        coarser = dataclasses.replace(coarser, max_bond=_other_cap(truncation.max_bond))
    if kraus_loss > report["truncation_error"] / _AMPLIFICATION:
        kraus = _other_cap(run.engine.settings["max_kraus"])
        coarser = dataclasses.replace(coarser, max_kraus=kraus)
    # Weights that may hide much can drop a correlation whole, and stronger ones would do the same.
    hides = report.get("hidden_error", 0.0) > _AMPLIFICATION * report["truncation_error"]
    if hides and truncation.max_bond is None:
        coarser = dataclasses.replace(coarser, max_bond=int(max(r["bond"] for r in run.reports)))
    return dataclasses.replace(
        problem,
        truncation=coarser,
        method=_coarser(problem.method),
        tol=max(problem.tol, min(_TOL_FACTOR * run.engine.settings.get("aim", problem.tol), 0.1)),
        weight_power=_MILDER_WEIGHTS if hides else 1.0,
    )
