"""Start, step and measure an MPDO."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._resources import blas_threads, require_memory
from ...states.base import State
from ...states.basis import Weights, string_weights
from ...states.mpdo import MPDOState, mpdo_meter
from ...system.operators import Operator
from ...system.steps import march
from ...trains.choice import cut_for, make_stepper, mpo_tolerance
from ...trains.cores import core_arrays, cores_from
from ...trains.generator import Generator
from ...trains.linalg import GRAM_CUTOFF
from ...trains.train import Train
from ..base import Problem
from ..snapshots import MPDO_KEYS, WEIGHT_KEYS, restore, stored
from .generator import lindblad_products
from .initial import Start, plain_cores, weighted_train
from .parity import with_short_strings
from .reweighting import WeightChoice

# The cap binds in earnest once it takes this many times the cutoff from each bond in a step: ten
# times the amplitude. The weights then rise by a stage. At a hundred times that amplitude they rise
# all the way, and the step is taken again.
_BINDING, _OVERWHELMING = 1e2, 1e6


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
        self._choice = WeightChoice(problem)
        generator = Generator(
            dims,
            [lindblad_products(part) for part in with_short_strings(problem)],
            problem.dynamics.schedule,
            real=True,
            library=problem.array_library,
            tolerance=mpo_tolerance(problem.tol),
        )
        self._trace_meter = mpdo_meter([Operator(chain) + 1], chain)
        self._binding = _BINDING * max(problem.truncation.cutoff, GRAM_CUTOFF) * (len(chain) - 1)
        with blas_threads(1):
            cut = cut_for(problem.truncation)
            self._stepper = make_stepper(generator, problem.method, cut, problem.error_rate())
            self._method_settings = self._stepper.settings
            start = Start(problem)
            self._begin(start, self._choice.stages())
            if not self._train.ledger.capped and start.is_visibly_cut(self._train, self._weights):
                self._begin(start, self._choice.stages(whole_chain=True))
        self._first_trace = self._trace()

    @property
    def settings(self) -> dict[str, Any]:
        return self._method_settings | self._weights._asdict()

    def _begin(self, start: Start, stages: list[Weights]) -> None:
        for self._stages in (stages, stages[-1:]):
            self._use(self._stages[0])
            bearable = _OVERWHELMING / _BINDING * self._binding if self._stages[1:] else math.inf
            train = start.train(self._stepper.generator, self._weights, self._stepper.cut, bearable)
            if train is not None:
                self._train = train
                return

    def _use(self, weights: Weights) -> None:
        """Step and measure with these weights from now on."""
        chain, stepper = self._problem.chain, self._stepper
        self._weights, gauge = weights, (weights.reweight, weights.coherence)
        stepper.regauge([string_weights(dim, *gauge) for dim in chain.dims])
        stepper.cut = dataclasses.replace(
            stepper.cut, sensitivity=self._choice.sensitivity(weights)
        )
        self._meter = mpdo_meter(self._problem.operators, chain, *gauge)

    def _take_over(self, train: Train, weights: Weights, stages: list[Weights]) -> None:
        """Go on from a train that has these weights, at the first of these stages."""
        self._stages = stages
        self._use(stages[0])
        if weights != self._weights:
            ledger, train = train.ledger, weighted_train(plain_cores(train, weights), self._weights)
            train.ledger = ledger
        self._train = train.converted(self._problem.array_library, float)

    def _step(self, t: float, limit: float) -> float:
        if len(self._stages) == 1:
            return self._stepper.step_towards(self._train, t, limit)
        before = self._train.copy()
        end = self._stepper.step_towards(self._train, t, limit)
        lost = self._train.ledger.capped - before.ledger.capped
        if lost > _OVERWHELMING / _BINDING * self._binding:
            self._take_over(before, self._weights, self._stages[-1:])
            return t
        if lost > self._binding:
            self._take_over(self._train, self._weights, self._stages[1:])
        return end

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            march(self._stepper.generator.schedule, start, stop, self._step)

    def _trace(self) -> float:
        return float(self._trace_meter(self._train.scaled_cores())[0].real)

    def measure(self) -> np.ndarray:
        return self._meter(self._train.scaled_cores())

    def diagnostics(self) -> dict[str, float]:
        ledger, trace = self._train.ledger, self._trace()
        # Reweighting keeps the trace whatever the error, so its drift can only add to the figure.
        drift = abs(trace - self._first_trace)
        error = self._train.truncation_error(self._stepper.cut)
        hidden = self._choice.hidden_error(self._weights, error)
        return {
            "trace": trace,
            "bond": self._train.largest_bond,
            "discarded": ledger.discarded,
            "capped": ledger.capped,
            "step_error": ledger.step_error,
            "truncation_error": max(error, drift),
            "hidden_error": max(hidden, drift),
            "magnification": self._stepper.cut.sensitivity,
            "steps": ledger.steps,
        }

    @property
    def widest(self) -> int | None:
        """Which of the operators, if any, is so wide that it has weakened the weights."""
        return self._choice.widest

    def state(self) -> State:
        state = MPDOState(self._problem.chain, plain_cores(self._train, self._weights))
        state.info = self._weights._asdict() | {"discarded": self._train.ledger.discarded}
        state.info["reach"] = self._choice.reach
        return state

    def snapshot(self) -> dict[str, np.ndarray]:
        train = self._train
        numbers = stored(train, MPDO_KEYS) | stored(self._weights, WEIGHT_KEYS)
        numbers["stages_left"] = np.array(len(self._stages) - 1)
        return core_arrays(train.numpy_cores()) | numbers

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        # Later times, or the defaults of another release, can call for other weights.
        weights = Weights(**{name: float(snapshot[key]) for key, name in WEIGHT_KEYS.items()})
        train = Train(cores_from(snapshot), int(snapshot["centre"]), locality=weights.locality)
        restore(train, MPDO_KEYS, snapshot)
        left = int(snapshot.get("stages_left", 0)) if train.ledger.capped else len(self._stages)
        self._take_over(train, weights, self._stages[-1 - left :])
