"""The file from which a rerun continues: when it is written, and whose it is."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from ..errors import InputError
from ..results.atomic import writable_path
from ..results.loading import read_if_intact
from ..results.result import Result
from ..results.storage import Extras, save

_SHORTEST_PAUSE = 1.0
# Pausing for this many times the duration of a write keeps writing below 5% of a run.
_PAUSE_PER_WRITE = 20


class ForeignFileError(InputError):
    """A store or checkpoint that belongs to another run."""

    reason: str = ""


class Autosave:
    """A ``store`` or ``checkpoint``. Each write replaces the whole file, or leaves it as it was."""

    def __init__(self, path: Any, argument: str) -> None:
        self.path = writable_path(path, argument)
        self._argument = argument
        self._next_write = 0.0
        self._has_warned = False

    def earlier_run(self, solver: str) -> Result | None:
        result = read_if_intact(self.path)
        if result is not None and result.info.get("solver") != solver:
            self.refuse(f"it is not a result of {solver}")
        return result

    def refuse(self, reason: str) -> NoReturn:
        error = ForeignFileError(
            f"the {self._argument} {self.path} is of another run: {reason}. "
            "Choose another path, or delete the file to start afresh."
        )
        error.reason = reason
        raise error

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_write

    def write(self, contents: Callable[[], tuple[Result, Extras]]) -> None:
        """A failure only warns: the run holds more work than the file, and can still return it."""
        started = time.monotonic()
        try:
            result, extras = contents()
            save(result, self.path, extras)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    f"the {self._argument} {self.path} could not be written ({error.strerror}); "
                    "it stays as it was, and the run goes on.",
                    RuntimeWarning,
                    stacklevel=2,
                )
        now = time.monotonic()
        self._next_write = now + max(_SHORTEST_PAUSE, _PAUSE_PER_WRITE * (now - started))
