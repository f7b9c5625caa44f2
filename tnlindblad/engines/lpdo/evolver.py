"""Start, step and measure a locally purified density operator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._resources import blas_threads
from ...methods import TEBD
from ...states.lpdo import LPDOState
from ...trains.cores import core_arrays, cores_from
from ...trains.linalg import UNLIMITED
from ...trains.splitting import OMELYAN, STRANG
from ..base import Problem
from .initial import purify
from .purification import Limits, Purification
from .stepper import Control, Stepper
from .terms import LocalTerms

DEFAULT_KRAUS = 8
# Up to this dimension of the Hilbert space, the default Kraus cap holds a state of full rank.
LARGEST_EXACT = 128
# The cost of a second-order splitting grows as 1 / sqrt(tol), so with jumps it aims no lower.
FINEST_TOL = 1e-5


class LPDOEvolver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        truncation, dims = problem.truncation, problem.chain.dims
        terms = LocalTerms.of(problem.dynamics.parts)
        dimension = math.prod(dims)
        is_small = dimension <= LARGEST_EXACT
        max_kraus = truncation.max_kraus or (dimension if is_small else max(DEFAULT_KRAUS, *dims))
        max_bond = truncation.max_bond or UNLIMITED
        gathers = max_kraus >= dimension and max_bond >= dimension // min(dims[0], dims[-1])
        limits = Limits(truncation.cutoff, max_bond, max_kraus, gathers)

        method, schedule = problem.method, problem.dynamics.schedule
        has_jumps = any(part.jumps for part in problem.dynamics.parts)
        is_second_order = has_jumps or schedule is not None
        assert method is None or isinstance(method, TEBD)
        method = method or TEBD(order=2 if is_second_order else 4)
        tol = max(problem.tol, FINEST_TOL) if is_second_order else problem.tol
        scheme = STRANG if method.order == 2 else OMELYAN
        self._stepper = Stepper(
            terms, schedule, scheme, limits, method.dt, tol / (problem.span or 1)
        )
        with blas_threads(1):
            self._state, error = purify(problem.initial, limits, problem.tol / 2)
        self._stepper.control.step_error = error
        self.settings: dict[str, Any] = {
            "method": "TEBD",
            "order": method.order,
            "max_kraus": max_kraus,
        }

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            self._state = self._stepper.advance(self._state, start, stop)

    def measure(self) -> np.ndarray:
        return self.state()._expect(self._problem.operators)

    def diagnostics(self) -> dict[str, float]:
        state, control = self._state, self._stepper.control
        count = len(state.cores)
        return {
            "trace": math.exp(-state.bond_loss - state.kraus_loss) or 1e-300,
            "bond": max(core.shape[3] for core in state.cores),
            "kraus": max(core.shape[2] for core in state.cores),
            "discarded": state.bond_loss + state.kraus_loss,
            "kraus_discarded": state.kraus_loss,
            "step_error": control.step_error,
            "truncation_error": math.sqrt(state.bond_loss / count) + 2 * state.kraus_loss / count,
            "steps": control.steps,
        }

    def state(self) -> LPDOState:
        """With the trace that truncation has left it."""
        return LPDOState(self._problem.chain, self._state.cores)._scaled(
            self.diagnostics()["trace"]
        )

    def snapshot(self) -> dict[str, np.ndarray]:
        scalars = vars(self._state) | vars(self._stepper.control)
        return core_arrays(scalars.pop("cores")) | {k: np.array(v) for k, v in scalars.items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        own = {key: snapshot[key].item() for key in ("centre", "bond_loss", "kraus_loss")}
        self._state = Purification(cores_from(snapshot), **own)
        self._stepper.control = Control(**{key: snapshot[key].item() for key in vars(Control())})
