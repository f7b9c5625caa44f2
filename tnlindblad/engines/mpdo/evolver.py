"""Start, step and measure an MPDO."""

from __future__ import annotations

import dataclasses
import math
import weakref
from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import numpy as np

from ..._resources import blas_threads, require_memory
from ...numerics.steps import march
from ...states.base import State
from ...states.basis import StringWeights, string_weights
from ...states.majorana import from_majorana, to_majorana
from ...states.mpdo import MPDOState, mpdo_meter
from ...system.operators import Operator
from ...system.timeline import Operation
from ...tn.evolution.choice import cut_for, make_stepper, mpo_tolerance
from ...tn.evolution.circuit import LocalOperator, apply_circuit, local_operator
from ...tn.evolution.generator import Generator
from ...tn.evolution.tebd.stepper import TEBDStepper
from ...tn.mps import MPS
from ...tn.tensors import tensor_arrays, tensors_from
from ...tn.truncation.svd import GRAM_CUTOFF
from ..base import Problem
from ..fast_rotation import FastRotation
from ..snapshots import MPDO_KEYS, WEIGHT_KEYS, restore, stored
from .initial import InitialMPDO, plain_tensors, weighted_mps
from .occupation import Occupation, occupation_of
from .reweighting import WeightChoice
from .string_basis import StringBasis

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
        self._events: MutableMapping[Operation, LocalOperator] = weakref.WeakKeyDictionary()
        self._basis = StringBasis(problem)
        self._measured = self._basis.observables(problem.operators)
        measured = self._measured or problem.operators
        self._choice = WeightChoice(dataclasses.replace(problem, operators=measured))
        self._rotation = FastRotation(problem)
        generator = Generator(
            dims,
            [self._basis.lindbladian(part) for part in self._rotation.dynamics.parts],
            problem.dynamics.schedule,
            real=True,
            grading=self._basis.grading,
            library=problem.array_library,
            tolerance=mpo_tolerance(problem.tol),
        )
        self._trace_meter = mpdo_meter([Operator(chain) + 1], chain)
        self._binding = _BINDING * max(problem.truncation.cutoff, GRAM_CUTOFF) * (len(chain) - 1)
        with blas_threads(1):
            cut = cut_for(problem.truncation)
            self._stepper = make_stepper(generator, problem.method, cut, problem.error_rate())
            if problem.is_state and max(chain.dims) > 2 and isinstance(self._stepper, TEBDStepper):
                self._stepper.follow(self._occupation)
            self._method_settings = self._stepper.settings | self._rotation.settings
            start = InitialMPDO(problem, self._basis)
            self._begin(start, self._choice.stages())
            if not self._mps.budget.capped and start.is_visibly_cut(self._mps, self._weights):
                self._begin(start, self._choice.stages(whole_chain=True))
        self._first_trace = self._trace()

    @property
    def settings(self) -> dict[str, Any]:
        basis = {"basis": "Majorana"} if self._basis.is_majorana else {}
        return self._method_settings | self._weights._asdict() | basis

    def _occupation(self, mps: MPS) -> Occupation:
        assert self._stepper.generator.gauge is not None
        return occupation_of(mps, self._stepper.generator.gauge)

    def _begin(self, start: InitialMPDO, stages: list[StringWeights]) -> None:
        for self._stages in (stages, stages[-1:]):
            self._use(self._stages[0])
            bearable = _OVERWHELMING / _BINDING * self._binding if self._stages[1:] else math.inf
            mps = start.mps(self._stepper.generator, self._weights, self._stepper.cut, bearable)
            if mps is not None:
                self._mps = mps
                return

    def _use(self, weights: StringWeights) -> None:
        """Step and measure with these weights from now on."""
        chain, stepper = self._problem.chain, self._stepper
        self._weights, gauge = weights, (weights.reweight, weights.coherence)
        stepper.regauge([string_weights(dim, *gauge) for dim in chain.dims])
        stepper.cut = dataclasses.replace(
            stepper.cut, sensitivity=self._choice.sensitivity(weights)
        )
        self._meter = mpdo_meter(self._measured or (), chain, *gauge)

    def _take_over(self, mps: MPS, weights: StringWeights, stages: list[StringWeights]) -> None:
        """Go on from an MPS that has these weights, at the first of these stages."""
        self._stages = stages
        self._use(stages[0])
        if weights != self._weights:
            budget, mps = mps.budget, weighted_mps(plain_tensors(mps, weights), self._weights)
            mps.budget = budget
        self._mps = mps.converted(self._problem.array_library, float)

    def _is_kept(self, before: MPS) -> bool:
        """Raise the weights if the cap has bound since ``before``. If it has ruined, go back."""
        lost = self._mps.budget.capped - before.budget.capped if self._stages[1:] else 0.0
        if lost > _OVERWHELMING / _BINDING * self._binding:
            self._take_over(before, self._weights, self._stages[-1:])
            return False
        if lost > self._binding:
            self._take_over(self._mps, self._weights, self._stages[1:])
        return True

    def _step(self, t: float, limit: float) -> float:
        before = self._mps.copy()
        end = self._stepper.step_towards(self._mps, t, limit)
        if self._problem.after_step is not None:
            self._problem.after_step(end, end - t, [tensor.shape for tensor in self._mps.tensors])
        return end if self._is_kept(before) else t

    def _superoperator(self, operation: Operation) -> LocalOperator:
        generator = self._stepper.generator
        if operation not in self._events:
            products = self._basis.sandwiches(operation.kraus)
            self._events[operation] = local_operator(products, generator.dims, real=True)
        assert generator.gauge is not None
        return self._events[operation].regauged(generator.gauge)

    def apply(self, operations: Sequence[Operation]) -> None:
        with blas_threads(1):
            while True:
                before = self._mps.copy()
                apply_circuit(self._mps, map(self._superoperator, operations), self._stepper.cut)
                if self._is_kept(before):
                    return

    def advance(self, start: float, stop: float) -> None:
        with blas_threads(1):
            march(self._stepper.generator.schedule, start, stop, self._step)
        if gates := self._rotation.gates(stop - start):
            self.apply(gates)

    def _trace(self) -> float:
        return float(self._trace_meter(self._mps.scaled_tensors())[0].real)

    def _pauli_tensors(self) -> list[np.ndarray]:
        return self._basis.to_pauli(plain_tensors(self._mps, self._weights))

    def measure(self) -> np.ndarray:
        if self._measured is None:
            return mpdo_meter(self._problem.operators, self._problem.chain)(self._pauli_tensors())
        return self._meter(self._mps.scaled_tensors())

    def diagnostics(self) -> dict[str, float]:
        budget, trace = self._mps.budget, self._trace()
        # Reweighting keeps the trace whatever the error, so its drift can only add to the figure.
        trace_change = abs(trace - self._first_trace)
        error = self._mps.truncation_error(self._stepper.cut)
        hidden = self._choice.hidden_error(self._weights, error)
        return {
            "trace": trace,
            "bond": self._mps.largest_bond,
            "discarded": budget.discarded,
            "capped": budget.capped,
            "step_error": budget.step_error,
            "truncation_error": max(error, trace_change),
            "hidden_error": max(hidden, trace_change),
            "magnification": self._stepper.cut.sensitivity,
            "steps": budget.steps,
        }

    @property
    def widest(self) -> int | None:
        """Which of the operators, if any, is so wide that it has weakened the weights."""
        return self._choice.widest

    def state(self) -> State:
        state = MPDOState(self._problem.chain, self._pauli_tensors())
        state.info = self._weights._asdict() | {"discarded": self._mps.budget.discarded}
        state.info["reach"] = self._choice.reach
        return state

    def snapshot(self) -> dict[str, np.ndarray]:
        mps = self._mps
        numbers = stored(mps, MPDO_KEYS) | stored(self._weights, WEIGHT_KEYS)
        numbers["stages_left"] = np.array(len(self._stages) - 1)
        if self._basis.is_majorana:
            numbers["majorana"] = np.array(True)
        return tensor_arrays(mps.numpy_tensors()) | numbers

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        # Later times, or the defaults of another release, can call for other weights.
        weights = StringWeights(**{name: float(snapshot[key]) for key, name in WEIGHT_KEYS.items()})
        mps = MPS(tensors_from(snapshot), int(snapshot["centre"]), locality=weights.locality)
        restore(mps, MPDO_KEYS, snapshot)
        if ("majorana" in snapshot) != self._basis.is_majorana:
            convert = to_majorana if self._basis.is_majorana else from_majorana
            budget, tensors = mps.budget, convert(plain_tensors(mps, weights), self._problem.chain)
            mps = weighted_mps(tensors, weights)
            mps.budget = budget
        left = int(snapshot.get("stages_left", 0)) if mps.budget.capped else len(self._stages)
        self._take_over(mps, weights, self._stages[-1 - left :])
