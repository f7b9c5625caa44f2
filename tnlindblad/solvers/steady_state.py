"""The state at which the master equation comes to rest."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Mapping
from typing import Any

from .._checks import flag, positive_number
from .._version import __version__
from ..accuracy.steady_estimate import SteadyObservables, steady_warnings
from ..engines.base import Problem
from ..errors import InputError
from ..methods import Truncation
from ..resume.steady_checkpoint import SteadyCheckpoint
from ..runs.checks import announce, boson_monitors, boson_warnings
from ..runs.reporting import progress_bar
from ..runs.request import Request
from ..runs.site_order import with_best_order
from ..states.base import State
from ..states.reordered import in_user_terms
from ..states.resolved import ResolvedMPDOState
from ..system.model import Model
from . import steady_route
from .steady_route import (
    PROGRESS_UNITS,
    checked_problem,
    engine_for,
    in_rotating_frame,
    relaxed_state,
    resolution_of,
)
from .steady_search import SteadySearch


def _in_best_order(request: Request, checkpoint: SteadyCheckpoint | None) -> Problem:
    problem = request.problem
    if request.backend == "dense" or steady_route.is_uncompressed("steady_state", problem):
        return problem
    stored = checkpoint.extras.get("main", {}).get("site_order") if checkpoint else None
    return with_best_order(request, None if stored is None else tuple(stored.tolist())).problem


def _found(search: SteadySearch, problem: Problem, has_initial: bool) -> tuple[State, float]:
    """The state, in the engine's order of the sites, and the unit of its residual."""
    rotated, rate = search.problem, search.rate
    if (state := search.run() if rate else None) is None:
        if not has_initial:
            raise InputError(
                "the steady state is not unique: the model conserves something, or has several "
                "dark states. Pass initial= for the one that a given state relaxes to."
            )
        if search.accuracy is not None:
            tol = min(problem.tol, max(search.accuracy / search.norm / 100, 1e-15))
            problem = dataclasses.replace(problem, tol=tol)
        engine = engine_for("steady_state", search.backend, rotated)
        unwatched = dataclasses.replace(problem, operators=())
        state, rate = relaxed_state(unwatched, engine, rate, search.bar.update)
    if "resolution" not in state.info:
        state.info["resolution"] = resolution_of(rotated, state)
    if search.backend == "mpdo" and state._kind == "dense":
        state = ResolvedMPDOState.of(state)
        state.info |= {"sweeps": 0, "change": 0.0}
        # What holds of the MPDO alone, which is all that a file keeps.
        state.info["resolution"] = resolution_of(rotated, state)
    return state, rate


def steady_state(
    model: Model,
    *,
    backend: str = "auto",
    truncation: Truncation | None = None,
    initial: Any = None,
    tol: float = 1e-8,
    check_unique: bool = True,
    progress: bool | None = None,
    observables: Mapping[str, Any] | None = None,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        observables: by name, as for ``evolve``: what the state is judged by. By default, all
            single-site values.
        accuracy: the absolute error wanted in each of them, in place of ``tol``. ``max_bond`` is
            then a ceiling.
        checkpoint: a file from which a rerun continues, also to a finer accuracy or a larger bond.

    Returns:
        A state whose ``info`` holds the ``"error_estimate"`` of each observable by name, the
        ``"error"`` of any few-site observable of norm 1, the ``"residual"``, and whether it is
        ``"unique"``. One that misses ``accuracy`` or ``tol`` comes with an ``AccuracyWarning``.

    Raises:
        InputError: the model is driven, or has several steady states and no ``initial`` to choose
            by.
        ConvergenceError: the state is still changing when the solver gives up, or rounding hides
            the slowest decay.

    Examples:
        >>> model = tl.models.heisenberg(3, delta=0)
        >>> state = tl.steady_state(model)
        >>> round(state.expect(model.chain.op("Sz", 0)), 6), state.info["unique"]
        (0.4, True)
    """
    started = time.perf_counter()
    flag(check_unique, "check_unique")
    problem, backend, rate = checked_problem(
        "steady_state", model, backend, truncation, initial, tol
    )
    accuracy = None if accuracy is None else positive_number(accuracy, "accuracy")
    watched = SteadyObservables(observables, model.chain)
    asked = dataclasses.replace(problem, operators=watched.operators)
    request = Request(asked, watched.given, backend, ())
    file = None if checkpoint is None else SteadyCheckpoint(checkpoint, request)
    problem = _in_best_order(request, file)
    rotated = in_rotating_frame(problem, rate)[0]
    unit = PROGRESS_UNITS[engine_for("steady_state", backend, rotated)]
    with progress_bar(progress, None, "steady_state", unit) as bar:
        search = SteadySearch(
            rotated,
            backend,
            rate,
            accuracy,
            watched.norm,
            check_unique,
            bar,
            file,
            watched.has_functions,
        )
        found, rate = _found(search, problem, initial is not None)
    errors = found.info.pop("errors", None)
    state = in_user_terms(found, problem.site_order)
    state.info["error_estimate"] = watched.estimates(state, errors)

    messages = steady_warnings(problem, state.info, accuracy)
    if check_unique and state.info["unique"] is None:
        messages.append(
            "the steady state is too rough to tell whether it is the only one, so it may be "
            "wholly off; raise max_bond."
        )
    if monitors := boson_monitors(model, None):
        populations = state._expect(list(monitors.values())).real
        messages += boson_warnings(list(monitors), populations[None])
    settings: dict[str, Any] = {"tol": problem.tol}
    settings |= dataclasses.asdict(problem.truncation) if backend != "dense" else {}
    settings |= {"site_order": list(problem.site_order)} if problem.site_order else {}
    state.info |= {
        "solver": "steady_state",
        "backend": backend,
        "settings": settings,
        "rate": rate,
        "version": __version__,
        "wall_time": time.perf_counter() - started,
        "warnings": messages,
        **({} if accuracy is None else {"accuracy": accuracy}),
        **({} if file is None else {"resumed": bool(file.extras), "fingerprint": file.fingerprint}),
    }
    if file is not None:
        file.save(lambda: (state, search.extras()), {"complete": True})
    announce(messages)
    return state
