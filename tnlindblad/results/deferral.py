"""Saves that wait in memory. A run that is over in a moment would spend most of it on its store."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Deferral:
    until: float
    write: Callable[[], None] | None = None
    """The last save, if it has not been made."""
    extras: Any = None


_deferrals: dict[Path, Deferral] = {}


def is_deferred(path: Any, write: Callable[[], None], extras: Any) -> bool:
    """Whether a save to this path can wait. If so, it is kept in place of any before it."""
    if not isinstance(path, Path) or (deferral := _deferrals.get(path)) is None:
        return False
    is_early = time.monotonic() < deferral.until
    deferral.write, deferral.extras = (write, extras) if is_early else (None, None)
    return is_early


@contextmanager
def deferring(path: Path, seconds: float) -> Iterator[Deferral]:
    """For so long, saves to ``path`` are made only if the block is cut short."""
    deferral = _deferrals[path] = Deferral(time.monotonic() + seconds if seconds else -math.inf)
    try:
        yield deferral
    except BaseException:
        # The arrays of a checkpoint are the engine's own, which has moved on since.
        if deferral.write is not None and not deferral.extras:
            with suppress(OSError):
                deferral.write()
        raise
    finally:
        _deferrals.pop(path, None)
