"""What the time-stepping methods share: the generator, the error budget and the record of a run."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tnlindblad.numerics.steps import (
    EPSILON,
    error_rate,
    march,
    refuse_endless,
    step_end,
    step_factor,
)
from tnlindblad.states.blocks import aligned_zeros

from ...base import Problem
from ..liouvillian.action import Lindbladian
from ..liouvillian.drive_series import DriveSeries
from .probes import Probes

LARGE_VECTOR = 2**26
"""From this many entries on, the methods give up some speed to keep fewer vectors."""
FEWER_STEPS = "check the units of the fastest rate, leave the order at None, or use steady_state"


class DrivenLindbladian:
    """The sum of constant Lindbladians with weights that depend on time."""

    def __init__(self, parts: Sequence[Lindbladian], weights: DriveSeries) -> None:
        self.parts, self.weights, self.layout = parts, weights, parts[0].layout
        self.bounds = np.array([part.norm_bound for part in parts])

    def apply_into(
        self, scales: np.ndarray, x: np.ndarray, out: np.ndarray, total: np.ndarray | None = None
    ) -> float:
        """Set ``out`` to the weighted sum applied to x, add it to ``total``, return its norm."""
        if len(self.parts) == 1:
            return math.sqrt(self.parts[0].apply_into(x, out, scales[0], False, total))
        return self.apply_each([(k, x, scale) for k, scale in enumerate(scales)], out, total)

    def apply_each(
        self,
        actions: Sequence[tuple[int, np.ndarray, float]],
        out: np.ndarray,
        total: np.ndarray | None,
    ) -> float:
        """The same for a sum over (part, vector, scale)."""
        needed = [(k, x, scale) for k, x, scale in actions if scale and self.bounds[k]]
        if not needed:
            out[:] = 0
        squares = 0.0
        for count, (k, x, scale) in enumerate(needed, 1):
            summed = total if count == len(needed) else None
            squares = self.parts[k].apply_into(x, out, scale, count > 1, summed)
        return math.sqrt(squares)


@dataclass
class Progress:
    """How far a run has come. With the vector, all that is needed to go on; a file format."""

    time: float
    scale: float
    """The size of the initial operator, against which errors count; 1 for a state."""
    error: float = 0.0
    steps: float = 0.0
    applications: float = 0.0
    next_step: float = 0.0
    """The step to try next; 0 to let the method choose."""
    pending_end: float = -math.inf
    """The end of a step that was under way, which a restored run must repeat."""


class DenseStepper(ABC):
    """Owns ``vector``, the state at ``progress.time``."""

    def __init__(self, generator: DrivenLindbladian, problem: Problem) -> None:
        self.generator, self.problem = generator, problem
        self.probes = Probes(problem.operators, generator.layout)
        self.vector = np.zeros(0)
        self.progress = Progress(float(problem.times[0]), 1.0)
        self._work = np.zeros((0, 0))
        # The trace norm of a matrix, which bounds the error in every observable of norm 1, is at
        # most the root of its rank times its Frobenius norm.
        self.largest_spread = math.sqrt(generator.layout.sizes.sum())

    def resume(self, vector: np.ndarray, progress: Progress, now: float) -> None:
        self.vector = vector
        self.progress = progress

    @abstractmethod
    def _step(self, limit: float) -> None:
        """Try one step towards ``limit``, and ``record`` it unless it is rejected."""

    def advance(self, stop: float) -> None:
        def step(t: float, limit: float) -> float:
            if not math.isfinite(self.progress.error):
                return math.inf
            self._step(limit)
            return self.progress.time

        march(self.problem.dynamics.schedule, self.progress.time, stop, step)

    def values(self) -> np.ndarray:
        """What the probes read at the present output time."""
        return self.probes.read(self.vector)

    def current(self) -> np.ndarray:
        """A new vector with the state at the present output time."""
        return self.vector.copy()

    def saved(self) -> tuple[np.ndarray, Progress]:
        """What ``resume`` needs to get back to the present output time."""
        return self.vector, dataclasses.replace(self.progress)

    def work(self, count: int) -> np.ndarray:
        """Rows of scratch, which keep neither their contents nor their place between calls."""
        if len(self._work) < count:
            self.release()
            self._work = aligned_zeros(count, self.generator.layout.size)
        return self._work[:count]

    def release(self) -> None:
        self._work = np.zeros((0, 0))

    def allowance(self, step: float) -> float:
        """This step's share of the tolerance."""
        return (
            error_rate(self.problem.tol, max(self.problem.span, step)) * self.progress.scale * step
        )

    def likely_spread(self, norm: float) -> float:
        """The trace norm of a step's error over its Frobenius norm, for a state of this norm.

        An error has a few times the effective rank of the state, which is 1 / purity.
        """
        if not 0 < norm < self.progress.scale:
            return min(self.largest_spread, 3.0)
        return min(self.largest_spread, 3 * self.progress.scale / norm)

    def record(self, end: float, error: float, applications: int) -> None:
        self.progress.time = end
        self.progress.error += error
        self.progress.steps += 1
        self.progress.applications += applications


class FixedOrderStepper(DenseStepper):
    """A method of one order, with a given step or one that adapts."""

    def __init__(
        self, generator: DrivenLindbladian, problem: Problem, order: int, dt: float | None
    ) -> None:
        super().__init__(generator, problem)
        self.order, self.dt = order, dt
        self._trial = np.zeros(0)

    @abstractmethod
    def attempt(self, step: float, out: np.ndarray) -> tuple[float, float, int]:
        """Step into ``out``. Returns the norms of truncation and rounding error, and the cost."""

    def release(self) -> None:
        super().release()
        self._trial = np.zeros(0)

    def _step(self, limit: float) -> None:
        progress = self.progress
        wanted = self.dt or progress.next_step or self._first_step()
        end = step_end(progress.time, limit, wanted)
        step, norm = end - progress.time, float(np.linalg.norm(self.vector))
        trial = self._trial if len(self._trial) else aligned_zeros(len(self.vector))
        truncation, rounding, applications = self.attempt(step, trial)
        spread = self.likely_spread(norm)
        if self.dt is None and not self._accepts(wanted, step, truncation, rounding, spread):
            progress.applications += applications
            self._trial = trial
        else:
            self.vector, self._trial = trial, self.vector
            self.record(end, spread * truncation + rounding, applications)

    def _first_step(self) -> float:
        rate = np.abs(self.generator.weights.along(self.progress.time, 0.0)[0])
        return 1 / max(float(rate @ self.generator.bounds), 1 / self.problem.span)

    def _accepts(
        self, wanted: float, step: float, truncation: float, rounding: float, spread: float
    ) -> bool:
        allowed = self.allowance(step)
        # No step can resolve less than the rounding of the state, however short it is.
        target = max(allowed / spread, 0.1 * EPSILON * self.progress.scale)
        ratio = max(truncation / target, rounding / max(allowed, 100 * target))
        factor = step_factor(ratio, 1.0, self.order)
        # A step that an output time cut short says little about a full one.
        self.progress.next_step = max(step * factor, wanted if factor > 1 else 0.0)
        if not ratio <= 1:
            weights = self.generator.weights
            stretch = min(self.problem.span, weights.width(weights.piece(self.progress.time)))
            who = f"order {self.order} at tol = {self.problem.tol:g}"
            remedy = "use a higher order, as Taylor() does, or a larger tol"
            refuse_endless(stretch / self.progress.next_step, who, remedy)
        return ratio <= 1
