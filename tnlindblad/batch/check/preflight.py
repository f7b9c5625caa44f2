"""The solver's own checks of its input, made before anything is run or queued."""

from __future__ import annotations

from ...errors import InputError
from ...results.bias import DEFAULT_TOL
from ...runs.request import checked_request
from ...runs.selection import choose_backend
from ...system.initial import product_state
from ..job import Job
from ..sections import Ground


def checked_backend(job: Job) -> str:
    """The backend that would run the job."""
    get, model = job.options.get, job.model
    backend, truncation = get("backend", "auto"), get("truncation")
    if job.solver == "steady_state":
        if not model._is_constant:
            doubts = "".join(f" Note {doubt}" for doubt in job.doubts if "factor t " in doubt)
            raise InputError(f"a steady state needs a model that does not depend on t.{doubts}")
        return choose_backend(job.solver, backend, model, None, truncation)
    # Finding a ground state is part of the run.
    is_pending = isinstance(job.initial, Ground)
    return checked_request(
        job.solver,
        model,
        product_state(model.chain, [0] * len(model.chain)) if is_pending else job.initial,
        job.times,
        observables=job.observables,
        backend=backend,
        method=get("method"),
        truncation=truncation,
        tol=get("tol", DEFAULT_TOL),
        array_library=get("array_library", "numpy"),
        events=get("events"),
    ).backend
