"""The state at which the master equation comes to rest."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

from .._checks import flag
from .._version import __version__
from ..engines.base import Problem
from ..errors import NOTABLE_TRUNCATION_ERROR, InputError
from ..methods import Truncation
from ..runs.checks import announce, boson_monitors, boson_warnings
from ..runs.reporting import progress_bar
from ..states.base import State
from ..states.resolved import ResolvedMPDOState
from ..system.model import Model
from .steady_route import (
    PROGRESS_UNITS,
    checked_problem,
    engine_for,
    in_rotating_frame,
    relaxed_state,
    resolution_of,
    unique_state,
)

# A smaller error draws no warning by itself, nor does one of up to this many times tol, which
# comes with any slow mode.
_NOTABLE_ERROR, _ERROR_PER_TOL = 1e-4, 200


def _tol_reached(info: dict[str, Any]) -> float:
    """The least tol that the state meets."""
    reached = [info["residual"]]
    if "sweeps" in info and info["change"] > max(info["error"] / 2, 1e-13):
        reached.append(info["change"] / 10)
    if info["error"] > _NOTABLE_ERROR:
        reached.append(info["error"] / _ERROR_PER_TOL)
    if info.get("truncation_error", 0.0) > NOTABLE_TRUNCATION_ERROR:
        reached.append(info["truncation_error"])
    return float(max(reached))


def _error_warnings(problem: Problem, info: dict[str, Any]) -> list[str]:
    cap, tol = problem.truncation.max_bond, problem.tol
    if (reached := _tol_reached(info)) <= tol:
        return []
    if cap is not None and info.get("bond", 0) >= cap and problem.cap_can_bind:
        remedy = f"raise max_bond above {cap}"
    elif problem.truncation.cutoff != Truncation().cutoff:
        remedy = "leave the cutoff at its default"
    else:
        # A run with that tol ends a little earlier, which the margin allows for.
        enough = 10.0 ** math.ceil(math.log10(3 * reached))
        remedy = f"rounding allows no better, so pass tol={enough:g} to accept that"
    return [
        f"the steady state has the residual {info['residual']:.1e} for tol = {tol:g}, and its "
        f"values can be off by about {info['error']:.0e}; {remedy}."
    ]


def steady_state(
    model: Model,
    *,
    backend: str = "auto",
    truncation: Truncation | None = None,
    initial: Any = None,
    tol: float = 1e-8,
    check_unique: bool = True,
    progress: bool | None = None,
) -> State:
    """The density operator with L rho = 0 and trace 1.

    Args:
        model: a constant Hamiltonian and jump operators.
        backend: ``"dense"``, ``"mpdo"``, or ``"auto"`` to choose by size.
        truncation: how an MPDO's bonds are cut. They grow as needed, up to ``max_bond``.
        initial: where there are several steady states, return the one that this state relaxes to.
            An MPDO is also the first guess of the sweeps.
        tol: the largest residual |L rho| / (rate |rho|), in the Frobenius norm, where the rate is
            that of the strongest jump in the maximally mixed state.
        check_unique: ``False`` skips the search for a second steady state, which can be half the
            work of an MPDO. Only for a model that is known to have just one.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.

    Returns:
        A state whose ``info`` holds the ``"residual"``, the estimated ``"error"`` of a few-site
        observable of norm 1, and whether it is ``"unique"``. If truncation or rounding keeps it
        from ``tol`` after it has stopped changing, it comes with an ``AccuracyWarning``.

    Raises:
        InputError: there are several steady states, and no ``initial`` to choose by.
        ConvergenceError: the state is still changing when the solver gives up, or rounding hides
            the slowest decay.
    """
    started = time.perf_counter()
    flag(check_unique, "check_unique")
    problem, backend, rate = checked_problem(
        "steady_state", model, backend, truncation, initial, tol
    )
    rotated = in_rotating_frame(problem, rate)[0]
    engine = engine_for("steady_state", backend, rotated)
    with progress_bar(progress, None, "steady_state", PROGRESS_UNITS[engine]) as bar:
        state = unique_state(rotated, engine, rate, bar.update, check_unique) if rate else None
        if state is None:
            if initial is None:
                raise InputError(
                    "the steady state is not unique: the model conserves something, or has several "
                    "dark states. Pass initial= for the one that a given state relaxes to."
                )
            state, rate = relaxed_state(problem, engine, rate, bar.update)
    if "resolution" not in state.info:
        state.info["resolution"] = resolution_of(rotated, state)
    if backend == "mpdo" and state._kind == "dense":
        state = ResolvedMPDOState.of(state)
        state.info |= {"sweeps": 0, "change": 0.0}
        # What holds of the MPDO alone, which is all that a file keeps.
        state.info["resolution"] = resolution_of(rotated, state)

    messages = _error_warnings(problem, state.info)
    if check_unique and state.info["unique"] is None:
        messages.append(
            "the steady state is too rough to tell whether it is the only one, so it may be "
            "wholly off; raise max_bond."
        )
    if monitors := boson_monitors(model, None):
        populations = state._expect(list(monitors.values())).real
        messages += boson_warnings(list(monitors), populations[None])
    settings = {"tol": problem.tol}
    state.info |= {
        "solver": "steady_state",
        "backend": backend,
        "settings": settings
        | (dataclasses.asdict(problem.truncation) if backend != "dense" else {}),
        "rate": rate,
        "version": __version__,
        "wall_time": time.perf_counter() - started,
        "warnings": messages,
    }
    announce(messages)
    return state
