"""The master equation, integrated for the density operator itself."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag
from .._resources import require_memory
from ..accuracy.companion import companion_problem
from ..accuracy.convergence import ConvergenceStudy
from ..accuracy.ladder import Ladder, climb
from ..accuracy.verdict import DEFAULT_TOL
from ..methods import Method, Truncation
from ..results.result import Result
from ..resume.checkpoint import Checkpoint
from ..runs.checks import announce
from ..runs.cold_start import sooner_if_cold
from ..runs.race import on_cheaper_engine
from ..runs.reporting import progress_bar
from ..runs.request import Request, checked_accuracy, checked_request
from ..runs.site_order import with_best_order
from ..system.events import Event
from ..system.model import Model


def evolve(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    observables: Mapping[str, Any] | None = None,
    events: Iterable[Event] | None = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = DEFAULT_TOL,
    accuracy: float | None = None,
    estimate_error: bool = False,
    store_states: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    array_library: str = "numpy",
) -> Result:
    """Integrate the Lindblad equation from ``state`` at ``times[0]``.

    Values and states are divided by the trace, which ``diagnostics["trace"]`` reports.

    Args:
        model: the Hamiltonian and the jump operators.
        state: a product or thermal state, a ket, a density matrix, an MPS, an MPO or a ``State``.
        times: strictly increasing output times.
        observables: by name, an operator, a list or nested list of operators, or a function that
            is called with the ``State`` at each output time.
        events: gates, channels and measurements. Those at one time act in the order of the list,
            before the values at that time are read. A measurement is averaged over its outcomes.
        backend: ``"dense"``, ``"mpdo"``, ``"lpdo"``, or ``"auto"`` to choose by size.
        method: how to step in time; ``None`` picks one that suits the model.
        truncation: how a tensor network's bonds are cut.
        tol: the error allowed to time stepping over the whole run.
        accuracy: the absolute error wanted in every value. Bond, cutoff, weights and step are
            then picked to reach it, with ``max_bond`` as a ceiling, and the estimate is filled.
        estimate_error: fill ``Result.error_estimate``, for up to as much again as the run costs.
        store_states: keep the state at every output time.
        checkpoint: a file from which a rerun continues, also to later times.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.
        array_library: ``"numpy"``, or ``"torch"`` to step an MPDO with PyTorch.

    Returns:
        The values at each time, the final state, and the run's account of its errors. One that may
        be worse than was asked for comes with an ``AccuracyWarning``.

    Raises:
        InputError: an argument is invalid, the backend would ignore an option, the run cannot fit
            in memory, or the checkpoint is of another run.
        ConvergenceError: the state breaks down, or its bond outgrows the memory.

    Examples:
        >>> atom = tl.models.two_level(omega=0, gamma=1)
        >>> start, watch = tl.product_state(atom.chain, [1]), {"p": atom.chain.projector([1])}
        >>> tl.evolve(atom, start, [0, 1, 2], observables=watch).expect["p"]
        array([1.    , 0.3679, 0.1353])
    """
    started = time.perf_counter()
    options = {
        "estimate_error": flag(estimate_error, "estimate_error"),
        "store_states": flag(store_states, "store_states"),
    }
    accuracy = checked_accuracy(accuracy, observables)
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
        events=events,
    )
    count = len(request.problem.times)
    if store_states and request.backend == "dense":
        require_memory(
            16 * count * math.prod(model.chain.dims) ** 2,
            f"store_states=True for {count} dense density matrices",
            'use fewer times, measure through observables, or use backend="mpdo"',
        )
    # The value is left out, so that a rerun can go on to a finer accuracy.
    identity = options | {"accuracy": accuracy is not None}
    autosave = None if checkpoint is None else Checkpoint(checkpoint, request, identity)
    placed = with_best_order(request, autosave.site_order if autosave else None)

    def run(request: Request) -> Result:
        with progress_bar(progress, count, "evolve", "time") as bar:
            study = ConvergenceStudy(request, options, accuracy, autosave, started, bar)
            if accuracy is not None:
                norms = request.observables.bounds(np.tile(study.sizes.norms[:-1], (count, 1)))
                largest = max((float(norm.max()) for norm in norms.values()), default=1.0)
                ladder = Ladder(request.problem, request.backend, accuracy, largest)
                study.begin(ladder.first())
                climb(study, ladder, accuracy)
            else:
                study.begin(request.problem)
                study.finish(study.main)
                if estimate_error and request.backend != "dense":
                    study.compare_with(companion_problem(study.main))
                    study.finish_others()
        return study.result()

    # A checkpoint must keep its engine, and any of these options is meant for an MPDO.
    choices = checkpoint, method, truncation, accuracy
    is_free = (backend, array_library, store_states) == ("auto", "numpy", False)
    is_free &= all(choice is None for choice in choices)
    result = sooner_if_cold(
        lambda: on_cheaper_engine(run, placed, request) if is_free else run(placed),
        placed,
        is_repeatable=autosave is None,
    )
    announce(result.info["warnings"])
    return result
