"""The first runs of an installation, which need not wait for the compiler if they are short."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from ..numerics import stand_in
from ..tn.mps import gains_from_blocks
from .request import Request

T = TypeVar("T")

WAIT = "TNLINDBLAD_WAIT_FOR_KERNELS"
"""With this variable set, every run takes the kernels, and so repeats to the last bit."""
# For all trials of a process together. Compiling takes several times as long, so little is lost.
_TRIAL_SECONDS = 6.0
# The kernel that each engine spends its time in: its type, and whether it has a weighted norm.
_KERNELS = {"mpdo": ("float64", True), "mps": ("complex128", False)}

_must_wait: ContextVar[bool] = ContextVar("must_wait", default=False)
_trials: list[float] = []


@contextmanager
def waiting_for_kernels() -> Iterator[None]:
    """For runs whose results are stored, and must not depend on the process that makes them."""
    token = _must_wait.set(True)
    try:
        yield
    finally:
        _must_wait.reset(token)


def sooner_if_cold(run: Callable[[], T], request: Request, is_repeatable: bool) -> T:
    """``is_repeatable`` says that a run leaves nothing behind if it is given up."""
    problem, backend = request.problem, request.backend
    dims = [dim**2 if backend == "mpdo" else dim for dim in problem.chain.dims]
    needs_kernels = backend in _KERNELS and problem.array_library == "numpy"
    may_try = is_repeatable and not (_must_wait.get() or os.environ.get(WAIT) or stand_in.is_on())
    if not (needs_kernels and may_try and gains_from_blocks([1, *dims, 1])):
        return run()
    from ..tn.kernels.warm_up import warming_up

    if (wait := warming_up(*_KERNELS[backend])) is None:
        return run()
    if (left := _TRIAL_SECONDS - sum(_trials)) > 0:
        started = time.monotonic()
        outcome = stand_in.trial(run, left)
        _trials.append(time.monotonic() - started)
        if outcome is not None:
            return outcome
    wait()
    return run()
