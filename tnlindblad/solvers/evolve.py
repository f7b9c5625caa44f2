"""The master equation, integrated for the density operator itself."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._checks import flag
from .._resources import require_memory
from ..methods import Method, Truncation
from ..results.result import Result
from ..system.model import Model
from .accuracy import announce
from .autosave import Autosave
from .course import DEFAULT_TOL, Course
from .inputs import checked_request
from .reporting import progress_bar


def evolve(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    observables: Mapping[str, Any] | None = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = DEFAULT_TOL,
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
        checkpoint: a file from which a rerun continues, also to later times.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.
        array_library: ``"numpy"``, or ``"torch"`` to step an MPDO with PyTorch.

    Values and states are divided by the trace, which ``diagnostics["trace"]`` reports.
    """
    started = time.perf_counter()
    options = {
        "estimate_error": flag(estimate_error, "estimate_error"),
        "store_states": flag(store_states, "store_states"),
    }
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
    count = len(request.problem.times)
    if store_states and request.backend == "dense":
        require_memory(
            16 * count * math.prod(model.chain.dims) ** 2,
            f"store_states=True for {count} dense density matrices",
            'use fewer times, measure through observables, or use backend="mpdo"',
        )
    autosave = None if checkpoint is None else Autosave(checkpoint, "checkpoint")
    with progress_bar(progress, count, "evolve", "time") as bar:
        course = Course(request, options, autosave, started)
        bar.update(course.reached)
        while course.reached < count:
            course.step()
            bar.update()
    result = course.result()
    announce(result.info["warnings"])
    return result
