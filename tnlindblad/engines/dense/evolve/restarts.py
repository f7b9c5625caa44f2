"""Events on a density matrix. They can break its symmetries, so each starts the engine afresh."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tnlindblad._resources import require_memory
from tnlindblad.states.convert import Initial
from tnlindblad.states.dense import DenseState
from tnlindblad.system.timeline import Operation

from ...base import Problem
from ..liouvillian.assembly import REMEDY, describe
from .evolver import DenseEvolver

_SUMMED = ("step_error", "steps", "applications")
_COPIES = 5  # Of the whole matrix, while a Kraus operator acts on it.


class RestartedEvolver:
    def __init__(self, problem: Problem) -> None:
        needed = 16 * _COPIES * math.prod(problem.chain.dims) ** 2
        require_memory(needed, f"events on the density matrix of {describe(problem.chain)}", REMEDY)
        self._problem, self._now = problem, float(problem.times[0])
        self._earlier = dict.fromkeys(_SUMMED, 0.0)
        self._start(problem.initial)
        self.settings: dict[str, Any] = self._engine.settings

    def _start(self, initial: Initial) -> None:
        """Up to the next event, with that stretch's share of ``tol``."""
        problem, times = self._problem, self._problem.times
        end = min(problem.dynamics.timeline.next_after(self._now), times[-1])
        own = np.unique([self._now, end, *times[(times > self._now) & (times < end)]])
        tol = max(problem.error_rate() * (end - self._now), 1e-15)
        self._engine = DenseEvolver(
            dataclasses.replace(problem, initial=initial, times=own, tol=tol)
        )

    def advance(self, start: float, stop: float) -> None:
        self._engine.advance(start, stop)
        self._now = stop

    def apply(self, operations: Sequence[Operation]) -> None:
        matrix, report = self.state().to_dense(), self.diagnostics()
        for operation in operations:
            # Acting on rows is a product with the transpose from the right, and rho is Hermitian.
            branches = (
                operation.acted(k, operation.acted(k, matrix.T).T.conj()).conj()
                for k in range(len(operation.kraus))
            )
            matrix = np.asarray(sum(branches))
        self._earlier = {key: report[key] for key in _SUMMED}
        self._start(DenseState(self._problem.chain, matrix))

    def measure(self) -> np.ndarray:
        return self._engine.measure()

    def diagnostics(self) -> dict[str, float]:
        report = self._engine.diagnostics()
        return report | {key: report[key] + value for key, value in self._earlier.items()}

    def state(self) -> DenseState:
        return self._engine.state()

    def snapshot(self) -> dict[str, np.ndarray]:
        numbers = {key: self.diagnostics()[key] for key in _SUMMED} | {"restart": self._now}
        return self.state()._arrays() | {key: np.array(value) for key, value in numbers.items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        if "restart" in snapshot:
            self._now = float(snapshot["restart"])
            self._earlier = {key: float(snapshot[key]) for key in _SUMMED}
            self._start(DenseState._from_arrays(self._problem.chain, snapshot))
        else:
            # The stored run had no events yet.
            self._engine.restore(snapshot)
            self._now = float(snapshot["now"])


def dense_evolver(problem: Problem) -> DenseEvolver | RestartedEvolver:
    return RestartedEvolver(problem) if problem.dynamics.timeline else DenseEvolver(problem)
