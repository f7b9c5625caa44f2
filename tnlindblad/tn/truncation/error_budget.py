"""The account of what an MPS has lost."""

from __future__ import annotations

import math
from dataclasses import dataclass

_MOST_STEPS_UNCHECKED = 16  # A check costs up to three steps, so this adds a fifth at most.


@dataclass
class ErrorBudget:
    """Errors so far, and what a step-size control remembers. It travels with its MPS."""

    discarded: float = 0.0
    """The sum of the discarded shares of all splits."""
    capped: float = 0.0
    """The part of ``discarded`` from splits at which the bond cap bound."""
    amplitude: float = 0.0
    """The square roots of what each step has discarded per bond, summed."""
    step_error: float = 0.0
    loss_rate: float = 0.0
    """The loss that time stepping may give way to, per bond and unit time."""
    elapsed: float = 0.0
    steps: int = 0
    trusted_step: float = 0.0
    trusted_error: float = 0.0
    """The error that a step of ``trusted_step`` was found to make."""
    next_check: int = 0
    untried_step: float = math.inf
    """A step longer than this is checked at once."""
    norm_excess: float = 1.0
    """How many times the generator's estimated norm this MPS has been found to feel."""

    @property
    def check_is_due(self) -> bool:
        return self.steps >= self.next_check

    def record(self, lost: float, cutoff: float) -> None:
        """Add the share that one split has discarded."""
        self.discarded += lost
        if lost > cutoff:
            self.capped += lost

    def trust(self, step: float, error: float, most_unchecked: int | None = None) -> None:
        """Record a measured error. Checks thin out as a run goes on, since each costs a step."""
        self.trusted_step, self.trusted_error = step, error
        self.next_check = self.steps + min(
            max(self.steps, 1), most_unchecked or _MOST_STEPS_UNCHECKED
        )

    def expected_error(self, step: float, order: int) -> float:
        return float(self.trusted_error * (step / self.trusted_step) ** (order + 1))

    def errors_only(self) -> ErrorBudget:
        """The budget with which a prepared state starts its run."""
        return ErrorBudget(self.discarded, self.capped, self.amplitude, self.step_error)

    def add_losses(self, other: ErrorBudget, weight: float = 1.0) -> None:
        self.discarded += weight * other.discarded
        self.capped += weight * other.capped
