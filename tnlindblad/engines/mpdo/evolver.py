"""Start, step and measure an MPDO."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._resources import blas_threads, require_memory, usable_threads
from ...states.base import State
from ...states.basis import Weights, reweighted, string_weights
from ...states.mpdo import MPDOState, mpdo_meter
from ...system.operators import Operator
from ...trains.choice import cut_for, make_stepper, mpo_tolerance
from ...trains.generator import Generator
from ...trains.train import Train
from ..base import Problem
from .generator import lindblad_products
from .initial import initial_train
from .parity import with_short_strings
from .reweighting import choose_weights, sensitivity


def _plain_cores(train: Train, weights: Weights) -> list[np.ndarray]:
    return reweighted(train.scaled_cores(), 1 / weights.reweight, 1 / weights.coherence)


class MPDOEvolver:
    def __init__(self, problem: Problem) -> None:
        chain = problem.chain
        dims = [dim**2 for dim in chain.dims]
        require_memory(
            400 * max(dims) ** 2,
            f"an MPDO with a site of dimension {max(chain.dims)}",
            'split that site with Model(..., chain=Chain([...])), or use backend="dense"',
        )
        self._problem = problem
        self._weights = weights = choose_weights(problem)
        generator = Generator(
            dims,
            [lindblad_products(part) for part in with_short_strings(problem)],
            problem.dynamics.schedule,
            real=True,
            gauge=[string_weights(dim, weights.reweight, weights.coherence) for dim in chain.dims],
            library=problem.array_library,
            tolerance=mpo_tolerance(problem.tol),
        )
        cut = cut_for(problem.truncation, sensitivity=sensitivity(problem, weights))
        self._meter = mpdo_meter(problem.operators, chain, weights.reweight, weights.coherence)
        self._trace_meter = mpdo_meter([Operator(chain) + 1], chain)
        with blas_threads(1):
            self._stepper = make_stepper(generator, problem.method, cut, problem.error_rate())
            self._train = initial_train(problem, generator, weights, cut)
        self._stepper.threads = usable_threads()
        self._first_trace = self._trace()
        self.settings: dict[str, Any] = self._stepper.settings | weights._asdict()

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            self._stepper.advance(self._train, start, stop)

    def _trace(self) -> float:
        return float(self._trace_meter(self._train.scaled_cores())[0].real)

    def measure(self) -> np.ndarray:
        return self._meter(self._train.scaled_cores())

    def diagnostics(self) -> dict[str, float]:
        ledger, trace = self._train.ledger, self._trace()
        # Reweighting keeps the trace whatever the error, so its drift can only add to the figure.
        drift = abs(trace - self._first_trace)
        return {
            "trace": trace,
            "bond": self._train.largest_bond,
            "discarded": ledger.discarded,
            "step_error": ledger.step_error,
            "truncation_error": max(self._train.truncation_error(self._stepper.cut), drift),
            "steps": ledger.steps,
        }

    def state(self) -> State:
        state = MPDOState(self._problem.chain, _plain_cores(self._train, self._weights))
        state.info = self._weights._asdict() | {"discarded": self._train.ledger.discarded}
        return state

    def snapshot(self) -> dict[str, np.ndarray]:
        return self._train.arrays() | {k: np.array(v) for k, v in self._weights._asdict().items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        train, weights = Train.from_arrays(snapshot), self._weights
        # The release that wrote the checkpoint may have had other defaults.
        stored = Weights(*(float(snapshot[name]) for name in Weights._fields))
        if stored != weights:
            cores = reweighted(_plain_cores(train, stored), weights.reweight, weights.coherence)
            ledger, train = train.ledger, Train.from_cores(cores, weights.locality)
            train.ledger = ledger
        self._train = train.converted(self._problem.array_library, float)
