"""The checkpoint of ``steady_state``: the latest state, and what the search has learnt."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..results.fingerprint import differences
from ..results.result import Result
from ..results.storage import Extras, read_extras
from ..runs.request import Request
from ..states.base import State
from .autosave import Autosave
from .identity import fingerprint

# A search can go on under others of these, since it keeps whole states.
_FREE_SETTINGS = ("tol", "max_bond")


class SteadyCheckpoint(Autosave):
    def __init__(self, path: Any, request: Request) -> None:
        super().__init__(path, "checkpoint")
        self.fingerprint = fingerprint(request, request.problem.dynamics, {})
        for key in ("observables", "functions"):
            self.fingerprint.pop(key, None)
        for key in _FREE_SETTINGS:
            self.fingerprint["settings"].pop(key, None)
        self.extras: Extras = {}
        if (earlier := self.earlier_run("steady_state")) is not None:
            if "fingerprint" not in earlier.info:
                self.refuse("it is a saved result, with nothing to continue from")
            if changed := differences(earlier.info["fingerprint"], self.fingerprint):
                self.refuse(f"they differ in {changed}")
            self.extras = read_extras(self.path)

    def save(self, contents: Callable[[], tuple[State, Extras]], info: dict[str, Any]) -> None:
        def result() -> tuple[Result, Extras]:
            state, extras = contents()
            own = {"solver": "steady_state", "fingerprint": self.fingerprint, **info}
            return Result(times=np.array([np.inf]), expect={}, info=own, final_state=state), extras

        self.write(result)
