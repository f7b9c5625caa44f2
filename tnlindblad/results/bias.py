"""The error of trajectories that more of them would not average away, and when to warn of it.

Errors here are those of a few-site observable of norm 1. They are read from a result alone, so
that a merge, which has less noise for a bias to hide in, can judge them again.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .result import Result

DEFAULT_TOL = 1e-6
# A bias of half the standard error makes the whole error 12% larger.
TOLERATED_SHARE = 0.5
_SMALLEST_REPORTED, _LARGEST_UNREPORTED = 1e-4, 1e-2
# The estimates are cautious, so a small excess over a tight tol is no evidence of a miss.
_MARGIN = 10


def total_error(diagnostics: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.asarray(diagnostics["truncation_error"] + diagnostics["step_error"])


def errors_by_setting(
    diagnostics: Mapping[str, np.ndarray], settings: Mapping[str, Any]
) -> dict[str, float]:
    """The error at the last time, shared out among the settings that would lower it."""
    truncation, steps, discarded = (
        float(diagnostics[key][-1]) for key in ("truncation_error", "step_error", "discarded")
    )
    cap = settings.get("max_bond")
    capped = discarded * bool(cap and diagnostics["bond"].max() >= cap)
    # The stores of earlier releases tell only whether the cap was reached.
    capped = float(diagnostics["capped"][-1]) if "capped" in diagnostics else capped
    share = capped / discarded if capped and cap else 0.0
    errors = {"max_bond": share * truncation, "cutoff": (1 - share) * truncation}
    if settings.get("dt") is not None:
        return errors | {"dt": steps}
    # Adaptive steps give way to a cap that binds, so their excess over tol goes with the cap.
    excess = max(steps - settings["tol"], 0.0) if share else 0.0
    return errors | {"max_bond": errors["max_bond"] + excess, "tol": steps - excess}


def _advice(result: Result, error: float, allowed: float) -> tuple[str, str]:
    """The largest cause of the bias, and the one setting to change."""
    settings = result.info["settings"]
    errors = errors_by_setting(result.diagnostics, settings)
    errors["start"] = result.info.get("initial_error", 0.0)
    setting = max(errors, key=lambda key: np.nan_to_num(errors[key], nan=np.inf))
    loss = f"truncation discarded a weight of {result.diagnostics['discarded'][-1]:.1e}, which"
    gain = min(allowed / error, 1.0) / _MARGIN if math.isfinite(error) else 1 / _MARGIN
    if setting == "start":
        return "the error of the initial state", "compute that state more accurately"
    if setting == "max_bond":
        return loss, f"raise max_bond above {settings['max_bond']}"
    if setting == "cutoff":
        # What is cut has the length of the root of its weight.
        return loss, f"lower the cutoff to {settings['cutoff'] * gain**2:.0e}"
    if setting == "dt":
        return "the time-step error", "leave dt at None, so that it adapts to tol"
    if (tol := settings["tol"] * gain) < 1e-15:
        return "rounding in the time steps", "ask for a larger tol or accuracy"
    return "the time-step error", f"lower tol to {tol:.0e}"


def _noise(result: Result) -> float:
    """The standard error, per unit of its norm, of the operator that scatters least."""
    info = result.info
    norms = info.get("norms") or {name: np.max(s) / 2 for name, s in info["spread"].items()}
    shares = [result.stderr[name].max(axis=0).min() / norm for name, norm in norms.items() if norm]
    # A shard is judged by the error that will be left once all shards are merged.
    share_drawn = info["n"] / info["n_requested"] if info["shard"] else 1.0
    return float(np.nan_to_num(min(shares, default=0.0)) * share_drawn**0.5)


def _allowed_error(result: Result) -> float:
    tol = result.info["settings"]["tol"]
    # Whoever tightens tol expects the digits, and should hear if the cutoff takes them back.
    floor = _MARGIN * tol if tol < DEFAULT_TOL else max(_SMALLEST_REPORTED, 2 * tol)
    return float(max(floor, min(TOLERATED_SHARE * _noise(result), _LARGEST_UNREPORTED)))


def bias_warnings(result: Result) -> list[str]:
    """With ``accuracy``, the bias was measured in the observables; otherwise it is estimated."""
    info = result.info
    if "bias" in info:
        error, allowed = info["bias"], TOLERATED_SHARE * info["accuracy"]
        size = f"{error:.1e}, against an accuracy of {info['accuracy']:.3g}"
    else:
        error = float(total_error(result.diagnostics).max()) + info.get("initial_error", 0.0)
        allowed = _allowed_error(result)
        size = f"{min(error, 2):.1e} for an observable of norm 1"
    if error <= allowed:
        return []
    cause, remedy = _advice(result, error, allowed)
    return [f"{cause} may bias the means by about {size}; {remedy}."]


def mark_states(result: Result) -> None:
    """A state carries its bias into the next run. Its sampling error is not counted."""
    errors = total_error(result.diagnostics) + result.info.get("initial_error", 0.0)
    for state, error in zip(result.states or (), errors, strict=False):
        state.info["error"] = float(np.fmin(error, 2))
