"""A word of warning about a run that will take far longer than anyone is likely to expect."""

from __future__ import annotations

import time
import warnings

_HOUR, _DAY, _YEAR = 3600, 86_400, 31_557_600
# Until then, workers are still starting and batches still growing.
_SETTLING_SECONDS = 5.0


def _in_words(seconds: float) -> str:
    if seconds < 2 * _DAY:
        return f"{seconds / _HOUR:.0f} hours"
    return f"{seconds / _DAY:.0f} days" if seconds < 2 * _YEAR else f"{seconds / _YEAR:,.0f} years"


class Forecast:
    """Warns once, if more than a day is left."""

    def __init__(self, things: str) -> None:
        self._things = things
        self._first: tuple[float, int] | None = None
        self._has_warned = False

    def note(self, done: int, total: int) -> None:
        now = time.monotonic()
        # The first batch may have waited for the compiler, so the clock starts at its end.
        started, before = self._first = self._first or (now, done)
        if self._has_warned or done == before or now - started < _SETTLING_SECONDS:
            return
        rate = (done - before) / max(now - started, 1e-9)
        if (left := (total - done) / rate) > _DAY:
            self._has_warned = True
            warnings.warn(
                f"at {rate:.3g} {self._things} a second, the remaining {total - done:,} will take "
                f"about {_in_words(left)}. Use more workers, or ask for fewer {self._things}.",
                RuntimeWarning,
                stacklevel=2,
            )
