"""Start, step and measure a locally purified density operator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._resources import blas_threads
from ...methods import TEBD
from ...states.lpdo import LPDOState
from ...trains.choice import cut_for
from ...trains.cores import core_arrays, cores_from
from ...trains.linalg import Cut
from ...trains.splitting import OMELYAN, STRANG
from ..base import Problem
from ..snapshots import LPDO_KEYS, restore, stored
from .channels import Channels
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
        channels = Channels(parts) if problem.has_jumps else None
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

    def measure(self) -> np.ndarray:
        return self.state()._expect(self._problem.operators)

    def diagnostics(self) -> dict[str, float]:
        state, ledger = self._state, self._state.ledger
        count = len(state.cores)
        return {
            "trace": math.exp(-state.loss) or 1e-300,
            "bond": state.largest_bond,
            "kraus": max(core.shape[2] for core in state.cores),
            "discarded": state.loss,
            "kraus_discarded": state.kraus_loss,
            "step_error": ledger.step_error,
            "truncation_error": state.truncation_error(Cut()) + 2 * state.kraus_loss / count,
            "steps": ledger.steps,
            "capped": ledger.capped,
        }

    def state(self) -> LPDOState:
        """With the trace that truncation has left it."""
        return LPDOState(self._problem.chain, self._state.cores)._scaled(
            self.diagnostics()["trace"]
        )

    def snapshot(self) -> dict[str, np.ndarray]:
        state, ledger = self._state, self._state.ledger
        error_rate = np.array(ledger.trusted_error / (ledger.trusted_step or 1.0))
        return core_arrays(state.cores) | stored(state, LPDO_KEYS) | {"error_rate": error_rate}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        self._state = Purification(cores_from(snapshot), 0)
        restore(self._state, LPDO_KEYS, snapshot)
        self._state.ledger.trusted_error = float(snapshot["error_rate"] * snapshot["step"])
