"""Start, step and measure an MPDO."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._resources import blas_threads, require_memory
from ...states.base import State
from ...states.basis import reweighted, string_weights
from ...states.mpdo import MPDOState, mpdo_meter
from ...system.operators import Operator
from ...trains.choice import cut_for, make_stepper, mpo_tolerance
from ...trains.generator import Generator
from ...trains.train import Train
from ..base import Problem
from .generator import lindblad_products
from .initial import initial_train
from .reweighting import choose_reweight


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
        self._gamma = choose_reweight(problem)
        generator = Generator(
            dims,
            [lindblad_products(part) for part in problem.dynamics.parts],
            problem.dynamics.schedule,
            real=True,
            gauge=[string_weights(dim, self._gamma) for dim in chain.dims],
            library=problem.array_library,
            tolerance=mpo_tolerance(problem.tol),
        )
        cut = cut_for(problem.truncation)
        self._meter = mpdo_meter(problem.operators, chain, self._gamma)
        self._trace_meter = mpdo_meter([Operator(chain) + 1], chain)
        with blas_threads(1):
            error_rate = problem.tol / (problem.span or 1.0)
            self._stepper = make_stepper(generator, problem.method, cut, error_rate)
            self._train = initial_train(problem.initial, generator, self._gamma, cut, problem.tol)
        self._first_trace = self._trace()
        self.settings: dict[str, Any] = self._stepper.settings | {"reweight": self._gamma}

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            self._stepper.advance(self._train, start, stop)

    def _trace(self) -> float:
        return float(self._trace_meter(self._train.scaled_cores())[0].real)

    def measure(self) -> np.ndarray:
        return self._meter(self._train.scaled_cores())

    def diagnostics(self) -> dict[str, float]:
        ledger, trace = self._train.ledger, self._trace()
        per_bond = ledger.discarded / max(len(self._train.cores) - 1, 1)
        return {
            "trace": trace,
            "bond": self._train.largest_bond,
            "discarded": ledger.discarded,
            "step_error": ledger.step_error,
            "truncation_error": max(math.sqrt(per_bond), abs(trace - self._first_trace)),
            "steps": ledger.steps,
        }

    def state(self) -> State:
        cores = reweighted(self._train.scaled_cores(), 1 / self._gamma)
        return MPDOState(self._problem.chain, cores)

    def snapshot(self) -> dict[str, np.ndarray]:
        return self._train.arrays() | {"reweight": np.array(self._gamma)}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        train = Train.from_arrays(snapshot)
        # The release that wrote the checkpoint may have had another default.
        if (change := self._gamma / float(snapshot["reweight"])) != 1:
            regauged = Train.from_cores(reweighted(train.scaled_cores(), change))
            train = dataclasses.replace(regauged, ledger=train.ledger)
        self._train = train.converted(self._problem.array_library, float)
