"""A trial of a run on plain NumPy, for as long as its kernels are still being compiled.

A run never changes over half way. It either ends within the trial, or is given up and starts
again, so its numbers do not depend on when the compiler is done.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# A split that loses more can turn a difference in rounding into one in the digits that users read.
_MOST_LOSS = 1e-10
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class _GivenUp(BaseException):
    """Not an ``Exception``, which the code in between may take for a failure of the run."""


def is_on() -> bool:
    return _deadline.get() is not None


def check(lost: float) -> None:
    """Called with the share that a split has discarded."""
    deadline = _deadline.get() or math.inf
    if deadline < math.inf and (lost > _MOST_LOSS or time.monotonic() > deadline):
        raise _GivenUp


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """With ``math.inf`` nothing is given up: for a few decompositions, which no kernel repays."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def trial(run: Callable[[], T], seconds: float) -> T | None:
    """What the run returns on NumPy; ``None`` if it takes too long, or truncates too much."""
    with suppress(_GivenUp), until(time.monotonic() + seconds):
        return run()
    return None
