"""Start, step and measure a locally purified density operator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._resources import blas_threads
from ...methods import TEBD
from ...states.lpdo import LPDOState
from ...system.timeline import Operation
from ...tn.evolution.choice import cut_for
from ...tn.evolution.tebd.splitting import OMELYAN, STRANG
from ...tn.tensors import tensor_arrays, tensors_from
from ...tn.truncation.svd import TruncationRule
from ..base import Problem
from ..snapshots import LPDO_KEYS, restore, stored
from .channels import KrausChannels
from .events import apply_operations
from .initial import purify
from .purification import Limits, Purification
from .stepper import PurificationStepper, bond_generator

DEFAULT_KRAUS = 8
# Up to this dimension of the Hilbert space, the default Kraus cap holds a state of full rank.
LARGEST_EXACT = 128
# The cost of a second-order splitting grows as 1 / sqrt(tol), so with jumps it aims no lower.
FINEST_TOL = 1e-5
# Once the bond cap binds, each step adds to what truncation costs, so the step gives way freely.
_SENSITIVITY = 2.0
# Reading a drive in the middle of the step halves its error, and the number of gates to form.
_SECOND_ORDER = dataclasses.replace(STRANG, moments=(0.5, 0.5, 0.5))


def _limits(problem: Problem) -> Limits:
    dims, cut = problem.chain.dims, cut_for(problem.truncation, sensitivity=_SENSITIVITY)
    dimension = math.prod(dims)
    default = dimension if dimension <= LARGEST_EXACT else max(DEFAULT_KRAUS, *dims)
    max_kraus = problem.truncation.max_kraus or default
    gathers = max_kraus >= dimension and cut.max_bond >= dimension // min(dims[0], dims[-1])
    return Limits(cut, max_kraus, gathers)


class LPDOEvolver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        parts, limits = problem.dynamics.parts, _limits(problem)
        hamiltonians = [part.hamiltonian for part in parts]
        generator = bond_generator(hamiltonians, -1j, problem.dynamics.schedule, "Hamiltonian")
        channels = KrausChannels(parts) if problem.has_jumps else None
        method = problem.method or TEBD(order=2 if channels else 4)
        assert isinstance(method, TEBD)
        scheme = _SECOND_ORDER if method.order == 2 else OMELYAN
        is_floored = channels or (method.order == 2 and generator.schedule)
        error_rate = problem.error_rate(FINEST_TOL if is_floored else 0.0)
        self._stepper = PurificationStepper(
            generator, channels, scheme, limits, method.dt, error_rate
        )
        with blas_threads(1):
            self._state = purify(problem.initial, limits, problem.tol / 2)
        self.settings: dict[str, Any] = self._stepper.settings
        self.settings["aim"] = error_rate * (problem.span or 1.0)

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            self._stepper.advance(self._state, start, stop)

    def apply(self, operations: Sequence[Operation]) -> None:
        with blas_threads(1):
            apply_operations(self._state, operations, _limits(self._problem))

    def measure(self) -> np.ndarray:
        return self.state()._expect(self._problem.operators)

    def diagnostics(self) -> dict[str, float]:
        state, budget = self._state, self._state.budget
        count = len(state.tensors)
        return {
            "trace": math.exp(-state.loss) or 1e-300,
            "bond": state.largest_bond,
            "kraus": max(tensor.shape[2] for tensor in state.tensors),
            "discarded": state.loss,
            "kraus_discarded": state.kraus_loss,
            "step_error": budget.step_error,
            "truncation_error": state.truncation_error(TruncationRule())
            + 2 * state.kraus_loss / count,
            "steps": budget.steps,
            "capped": budget.capped,
        }

    def state(self) -> LPDOState:
        """With the trace that truncation has left it."""
        return LPDOState(self._problem.chain, self._state.tensors)._scaled(
            self.diagnostics()["trace"]
        )

    def snapshot(self) -> dict[str, np.ndarray]:
        state, budget = self._state, self._state.budget
        error_rate = np.array(budget.trusted_error / (budget.trusted_step or 1.0))
        return tensor_arrays(state.tensors) | stored(state, LPDO_KEYS) | {"error_rate": error_rate}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        self._state = Purification(tensors_from(snapshot), 0)
        restore(self._state, LPDO_KEYS, snapshot)
        self._state.budget.trusted_error = float(snapshot["error_rate"] * snapshot["step"])
