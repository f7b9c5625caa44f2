"""On-site energies that dwarf the rest of a model, as in SI units, and commute with it.

An engine steps through the rest alone, and makes up for them with one exact gate on each site.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..system.analysis.rotating_frame import RotatingFrame, rotating_frame
from ..system.analysis.scales import scales_of
from ..system.dynamics import Dynamics
from ..system.timeline import Operation
from .base import Problem

# Steps shrink with the fastest term, so this is about the least gain in their number.
_WORTHWHILE = 4.0
_GATES_KEPT = 16


class FastRotation:
    def __init__(self, problem: Problem) -> None:
        self.dynamics: Dynamics = problem.dynamics
        """What is left to step through."""
        self._frame = frame = self._frame_of(problem)
        if frame is not None:
            self.dynamics = dataclasses.replace(problem.dynamics, parts=(frame.part,))
        self.settings = {} if frame is None else {"frame": "rotating"}
        self._gates: dict[float, list[Operation]] = {}

    @staticmethod
    def _frame_of(problem: Problem) -> RotatingFrame | None:
        """A given step is left to mean what it does for the model as written."""
        method, part = problem.method, problem.dynamics.parts[0]
        if problem.dynamics.schedule is not None or getattr(method, "dt", None) is not None:
            return None
        couplings = [abs(c) for c, factors, _ in part.hamiltonian._terms if len(factors) > 1]
        frame = rotating_frame(part, _WORTHWHILE * max(couplings, default=0.0))
        if frame is None or scales_of(part).fastest < _WORTHWHILE * scales_of(frame.part).fastest:
            return None
        return frame

    def phases(self, duration: float) -> list[np.ndarray]:
        """Those of each site's levels after this much time; none if nothing was taken out."""
        energies = () if self._frame is None else self._frame.energies
        return [np.exp(-1j * duration * np.array(levels, float)) for levels in energies]

    def gates(self, duration: float) -> list[Operation]:
        """The ``phases`` as events."""
        if duration not in self._gates:
            if len(self._gates) > _GATES_KEPT:
                self._gates.clear()
            chain, phases = self.dynamics.model.chain, self.phases(duration)
            self._gates[duration] = [
                Operation((chain.op(np.diag(x), site),), False) for site, x in enumerate(phases)
            ]
        return self._gates[duration]
