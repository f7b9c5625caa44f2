"""What a solver gives an engine, and what it expects back."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..methods import Method, Truncation
from ..numerics.steps import error_rate
from ..states.base import State
from ..states.convert import Initial
from ..system.chain import Chain
from ..system.dynamics import Dynamics
from ..system.operators import Operator
from ..system.timeline import Operation

JUMP_DTYPE = np.dtype([("trajectory", "<i8"), ("time", "<f8"), ("channel", "<i4")])
Tick = Callable[[], object]
"""Tells a progress bar of one more iteration."""
HermitianPart = tuple[complex, State]
"""A weight, and a Hermitian operator of about the size of a state."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked input. An engine refuses only what it alone can know, such as its size."""

    dynamics: Dynamics
    initial: Initial
    times: np.ndarray
    operators: tuple[Operator, ...]
    """Constant operators to measure; they need not be Hermitian."""
    method: Method | None = None
    truncation: Truncation = field(default_factory=Truncation)
    tol: float = 1e-8
    array_library: str = "numpy"
    weight_power: float = 1.0
    """An MPDO's weights are raised to this power, so that a second run can differ in them."""
    site_order: tuple[int, ...] | None = None
    """The user's site at each place of this chain, if they have been moved."""
    is_state: bool = True
    """Whether ``initial`` is positive, unlike the operators that a correlation carries."""
    after_step: Callable[[float, float, Sequence[Sequence[int]]], None] | None = None
    """Is told where each step of an MPDO ends, its length, and the shapes of the tensors."""

    @property
    def chain(self) -> Chain:
        return self.dynamics.model.chain

    @property
    def cap_can_bind(self) -> bool:
        """Whether ``max_bond`` is below the bond of a general MPDO on this chain."""
        dims, cap = self.chain.dims, self.truncation.max_bond
        lefts = itertools.accumulate(dims, operator.mul)
        size = math.prod(dims)
        return cap is not None and any(cap < min(left, size // left) ** 2 for left in lefts)

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def has_jumps(self) -> bool:
        return any(part.jumps for part in self.dynamics.parts)

    def error_rate(self, floor: float = 0.0) -> float:
        """The error allowed per unit time, for a ``tol`` of at least ``floor``."""
        return error_rate(max(self.tol, floor), self.span)


@dataclass(frozen=True, eq=False)
class GroundProblem:
    hamiltonian: Operator
    sector: tuple[tuple[np.ndarray, float], ...]
    """Conserved numbers, as the weight of each site's level, and their values."""
    truncation: Truncation
    tol: float
    scale: float
    """A bound on the terms that touch any one site."""


class Evolver(Protocol):
    """A density operator on its way through time. Built from a ``Problem``.

    It never renormalises, so it can also carry a Hermitian operator that is not a state.
    """

    settings: dict[str, Any]
    """What was chosen, as JSON values: ``"method"`` (its class name), and anything else."""

    def advance(self, start: float, stop: float) -> None:
        """Move from one output time to the next."""

    def apply(self, operations: Sequence[Operation]) -> None:
        """The events of the present moment. Only a problem with events calls for this."""

    def measure(self) -> np.ndarray:
        """Tr(O rho) for each of the problem's operators."""

    def diagnostics(self) -> dict[str, float]:
        """At least these, the last three summed since the start:

        trace: Tr(rho).
        bond: the largest bond dimension; 0 without bonds.
        discarded: the weight cut away by truncation.
        step_error: the estimated error from time stepping.
        truncation_error: a rough figure for the error in an observable that truncation caused.
        """

    def state(self) -> State:
        """The present state, which later steps must not change."""

    def snapshot(self) -> dict[str, np.ndarray]:
        """Everything that ``restore`` needs to go on with the same numbers. A file format."""

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None: ...


@dataclass(frozen=True, eq=False)
class Samples:
    """Some trajectories, in the order asked for."""

    values: np.ndarray
    """Normalised expectation values, with axes (trajectory, time, operator)."""
    diagnostics: dict[str, np.ndarray]
    """The keys of ``Evolver.diagnostics``, each with axes (trajectory, time)."""
    jumps: np.ndarray
    """Records of ``JUMP_DTYPE``, sorted by trajectory and time; a channel indexes model.jumps."""
    states: list[State] | None = None
    """If asked for: for each time, the equal mixture of these trajectories."""
    choices: np.ndarray | None = None
    """With events: the Kraus operator drawn, with axes (trajectory, random operation)."""


class Unraveller(Protocol):
    """A source of independent trajectories. Built from a ``Problem``; can be pickled."""

    settings: dict[str, Any]
    batch_size: int
    """How many trajectories a call needs in order to be efficient."""
    states_at_once: int
    """For how many it can keep the state at every time without needing much memory."""

    def run(self, seed: int, indices: Sequence[int], keep_states: bool) -> Samples:
        """Trajectory k depends only on the seed and k. A later final time only extends it."""


def trajectory_rng(seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def draw(cumulative: np.ndarray, rng: np.random.Generator) -> int:
    """An index at random, from the cumulative sum of the weights."""
    return int(cumulative.searchsorted(rng.random() * cumulative[-1], "right"))
