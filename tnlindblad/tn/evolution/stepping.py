"""What every method of stepping an MPS has in common."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from ..._resources import format_bytes, free_memory
from ...errors import OutOfMemoryError
from ...numerics.steps import allowed_step, march, refuse_endless, same_step, step_end
from ..mps import MPS
from ..truncation.svd import UNLIMITED, TruncationRule
from .exponential import magnus_constant
from .generator import Generator

AnyMPS = TypeVar("AnyMPS", bound=MPS)

_WATCHED_BOND = 128  # Smaller MPSs are not worth asking the system for its free memory.
_LARGE_BLOCK = 30 * 2**20  # Just under the 32 MB up to which glibc adapts its threshold.


@functools.cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system until it has seen a large block come and go.

    Stepping would then fault the pages of its temporaries in again and again.
    """
    np.empty(_LARGE_BLOCK, np.uint8)


def _require_room_to_grow(mps: MPS, t: float) -> None:
    """A bond can double in a step, and a step holds several copies and a pair of sites."""
    entries = sum(math.prod(tensor.shape) for tensor in mps.tensors)
    pair = max(len(tensor) * tensor.shape[1] for tensor in mps.tensors) ** 2
    if (needed := 4 * 16 * (2 * entries + 6 * pair)) > (free := free_memory()):
        raise OutOfMemoryError(
            f"the bond has grown to {mps.largest_bond} by t = {t:g}; the next steps may need "
            f"{format_bytes(needed)} and {format_bytes(free)} are free. Set a lower max_bond."
        )


class Stepper(ABC, Generic[AnyMPS]):
    """Moves MPSs in time. It keeps caches, but all that a result depends on is in the MPS."""

    _give_way = 0.75
    """Once the bond cap binds, time stepping may err by this share of what truncation does."""

    def __init__(
        self, generator: Generator, cut: TruncationRule, dt: float | None, error_rate: float
    ) -> None:
        """``error_rate`` is the error allowed per unit time; a given ``dt`` overrides it."""
        self.generator = generator
        self.cut = cut
        self.dt = dt
        self._error_rate = error_rate
        self._magnus_constants: dict[int, float] = {}
        _keep_freed_memory()

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The method's name and what was chosen, as JSON values."""

    @abstractmethod
    def _longest_step(self, mps: AnyMPS, t: float, stop: float) -> float:
        """The longest step from ``t`` that keeps to the allowed error."""

    @abstractmethod
    def _apply(self, mps: AnyMPS, t: float, dt: float) -> float:
        """Take one step, and return its estimated error."""

    def regauge(self, gauge: Sequence[np.ndarray]) -> None:
        """Go on with MPSs whose entries have other weights."""
        self.generator = self.generator.regauged(gauge)

    def hold(self, cut: TruncationRule, error_rate: float) -> None:
        """Go on with this rule, and with steps that do not give way to what it discards."""
        self.cut, self._error_rate, self._give_way = cut, error_rate, 0.0

    def allowed_rate(self, mps: AnyMPS) -> float:
        truncation_rate = self.cut.sensitivity * math.sqrt(mps.budget.loss_rate)
        return max(self._error_rate, self._give_way * truncation_rate)

    def _magnus_constant(self, piece: int) -> float:
        if piece not in self._magnus_constants:
            self._magnus_constants[piece] = magnus_constant(self.generator, piece)
        return self._magnus_constants[piece]

    def _longest_magnus_step(self, piece: int, rate: float) -> float:
        """The step at which following a smooth drive takes half of the allowed error."""
        return allowed_step(2 * self._magnus_constant(piece), 4, rate)

    def _loss(self, mps: AnyMPS) -> float:
        """The cutoff's counts too if it is magnified, or if the cap is one gate away."""
        cap = self.cut.max_bond
        counts = cap < UNLIMITED and (self.cut.sensitivity > 1 or 2 * mps.largest_bond > cap)
        return mps.budget.discarded if counts else mps.budget.capped

    def next_time(self, mps: AnyMPS, t: float, stop: float) -> float:
        """Where the step from ``t`` should end; G must be smooth up to ``stop``."""
        longest = self.dt or self._longest_step(mps, t, stop)
        remedy = "ask for a larger tol or dt, or use a method of higher order"
        refuse_endless((stop - t) / longest if longest else math.inf, "this method", remedy)
        return step_end(t, stop, longest, evenly=self.dt is None)

    def step(self, mps: AnyMPS, t: float, dt: float) -> None:
        budget = mps.budget
        loss, before = self._loss(mps), (budget.discarded, budget.capped)
        error = self._apply(mps, t, same_step(dt))
        budget.step_error += error
        mps.count_loss(self.cut, *before)
        budget.elapsed += dt
        # An error already made excuses as much as one being made. The floor on dt keeps a sliver
        # of a step, which still pays the whole cutoff, from looking like a torrent of loss.
        recent = (self._loss(mps) - loss) / max(dt, budget.elapsed / (budget.steps + 1))
        budget.loss_rate = max(recent, self._loss(mps) / budget.elapsed) / max(
            len(mps.tensors) - 1, 1
        )
        budget.steps += 1
        if _WATCHED_BOND < mps.largest_bond < self.cut.max_bond:
            _require_room_to_grow(mps, t + dt)

    def step_towards(self, mps: AnyMPS, t: float, limit: float) -> float:
        """Take one step of the right length, and return the time at which it ends."""
        end = self.next_time(mps, t, limit)
        self.step(mps, t, end - t)
        return end

    def advance(self, mps: AnyMPS, start: float, stop: float) -> None:
        march(self.generator.schedule, start, stop, functools.partial(self.step_towards, mps))

    def advance_evenly(self, mps: AnyMPS, span: float) -> None:
        """For a constant generator and a stepper that ``hold`` has fixed."""
        self.advance(mps, 0.0, span)
