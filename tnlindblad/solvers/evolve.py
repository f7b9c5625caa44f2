"""The master equation, integrated for the density operator itself."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag
from ..methods import Method, Truncation
from ..results.result import Result
from ..system.model import Model
from .accuracy import announce, boson_warnings, engine_warnings, require_sane
from .inputs import checked_request
from .reporting import progress_bar, run_info
from .selection import start_evolver

_DEFAULT_TOL = 1e-8


def evolve(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    observables: Mapping[str, Any] | None = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = _DEFAULT_TOL,
    estimate_error: bool = False,
    store_states: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    array_library: str = "numpy",
) -> Result:
    """Integrate the Lindblad equation from ``state`` at ``times[0]``.

    Args:
        model: the Hamiltonian and the jump operators.
        state: a product or thermal state, a ket, a density matrix, an MPS, an MPO or a ``State``.
        times: strictly increasing output times.
        observables: by name, an operator or a sequence of operators.
        backend: ``"dense"``, ``"mpdo"``, ``"lpdo"``, or ``"auto"`` to choose by size.
        method: how to step in time; ``None`` picks the fastest that is right for the model.
        truncation: how a tensor network's bonds are cut.
        tol: the error allowed to time stepping over the whole run.
        estimate_error: fill ``Result.error_estimate``, for up to half again the cost.
        store_states: keep the state at every output time.
        checkpoint: a file from which a rerun continues.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.
        array_library: ``"numpy"``, or ``"torch"`` to step an MPDO with PyTorch.

    Values and states are divided by the trace, which ``diagnostics["trace"]`` reports.
    """
    started = time.perf_counter()
    flag(estimate_error, "estimate_error")
    flag(store_states, "store_states")
    request = checked_request(
        "evolve",
        model,
        state,
        times,
        observables=observables,
        backend=backend,
        method=method,
        truncation=truncation,
        tol=tol,
        array_library=array_library,
    )
    problem = request.problem
    rows, reports, states = [], [], []
    with progress_bar(progress, len(problem.times), "evolve", "time") as bar:
        engine = start_evolver(request.backend, problem)
        for index, t in enumerate(problem.times):
            if index:
                engine.advance(float(problem.times[index - 1]), float(t))
            values, report = engine.measure(), engine.diagnostics()
            require_sane(t, values, report)
            rows.append(values / report["trace"])
            reports.append(report)
            if store_states or index == len(problem.times) - 1:
                states.append(engine.state()._scaled(1 / report["trace"]))
            bar.update()

    table = np.array(rows)
    diagnostics = {key: np.array([report[key] for report in reports]) for key in reports[0]}
    messages = engine_warnings(problem, diagnostics, _DEFAULT_TOL)
    messages += boson_warnings(request.monitored_sites, request.observables.monitored(table))
    info = run_info("evolve", request, engine.settings)
    announce(messages)
    return Result(
        times=problem.times,
        expect=request.observables.named(table),
        diagnostics=diagnostics,
        info=info | {"wall_time": time.perf_counter() - started, "warnings": messages},
        final_state=states[-1],
        states=states if store_states else None,
    )
