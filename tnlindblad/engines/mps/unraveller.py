"""A source of MPS trajectories."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._resources import blas_threads, require_memory
from ...states.majorana import ket_grading
from ...states.mps import MPSEnsemble, mps_meter
from ...states.reordered import in_user_terms
from ...system.dynamics import Part
from ...system.timeline import Operation
from ...tn.arrays import Product
from ...tn.evolution.choice import cut_for, make_stepper, mpo_tolerance
from ...tn.evolution.generator import Generator
from ...tn.mps import MPS
from ..base import JUMP_DTYPE, Problem, Samples, trajectory_rng
from ..fast_rotation import FastRotation
from .events import EventOperators
from .initial import InitialSampler
from .jumps import JumpOperators
from .trajectory import Replay, Trajectory

_SHARED_ENTRIES = 2**23  # Of the states before the first jump, which all trajectories share.
# What is cut from a pure state hardly overlaps with what a local operator makes of the rest.
_SENSITIVITY = 0.3
_DIAGNOSTICS = ("trace", "bond", "discarded", "step_error", "truncation_error", "capped")


class _Output(NamedTuple):
    mps: MPS
    values: np.ndarray

    def diagnostics(self) -> tuple[float, ...]:
        bond, budget = self.mps.largest_bond, self.mps.budget
        return 1.0, bond, budget.discarded, budget.step_error, budget.amplitude, budget.capped


def _no_jump_products(part: Part) -> list[Product]:
    """A constant in the Hamiltonian only turns the phase, yet would set the length of a step."""
    return [(c if factors else c.real, factors) for c, factors in (-1j * part.h_eff())._products()]


class MPSUnraveller:
    batch_size = states_at_once = 1

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._rotation = FastRotation(problem)
        chain, dynamics = problem.chain, self._rotation.dynamics
        require_memory(
            400 * max(chain.dims) ** 2,
            f"an MPS with a site of dimension {max(chain.dims)}",
            'use backend="dense"',
        )
        cut = cut_for(problem.truncation, keep_norm=True, sensitivity=_SENSITIVITY)
        generator = Generator(
            chain.dims,
            [_no_jump_products(part) for part in dynamics.parts],
            dynamics.schedule,
            grading=ket_grading(chain),
            library=problem.array_library,
            tolerance=mpo_tolerance(problem.tol),
        )
        error_rate = problem.error_rate()
        self._stepper = make_stepper(generator, problem.method, cut, error_rate, many_states=True)
        self._channels = None
        if problem.has_jumps:
            self._channels = JumpOperators(dynamics.model, cut, problem.array_library)
        self._events = EventOperators(chain, cut)
        self._meter = mps_meter(problem.operators, chain)
        with blas_threads(1):
            self._starts = InitialSampler(problem.initial, problem.method, cut, problem.tol)
        # All trajectories from one pure state agree until their first jump.
        self._shared: list[_Output] = []
        self._shared_entries = 0
        self.settings: dict[str, Any] = self._stepper.settings | self._starts.settings
        self.settings |= self._rotation.settings

    def _share(self, output: _Output) -> None:
        self._shared_entries += sum(math.prod(tensor.shape) for tensor in output.mps.tensors)
        self._shared.append(output)

    def _outputs(self, trajectory: Trajectory) -> Iterator[_Output]:
        times, timeline = self._problem.times.tolist(), self._problem.dynamics.timeline

        def apply(operations: Sequence[Operation]) -> None:
            self._events.apply(trajectory.mps, operations, trajectory.choose)

        def advance(start: float, stop: float) -> None:
            trajectory.advance(start, stop)
            if phases := self._rotation.phases(stop - start):
                self._events.rotate(trajectory.mps, phases)

        for index, t in enumerate(times):
            is_shared = self._starts.is_pure and not trajectory.has_left_first_stretch
            if (
                is_shared
                and index < len(self._shared)
                and trajectory.margin(self._shared[index].mps) > 0
            ):
                trajectory.mps = self._shared[index].mps.copy()
                yield self._shared[index]
                continue
            timeline.pass_through(times[index - 1] if index else None, t, advance, apply)
            mps = trajectory.mps
            output = _Output(mps.copy(), self._meter.of_mps(mps))
            is_new = index == len(self._shared) and self._shared_entries < _SHARED_ENTRIES
            if is_shared and is_new and not trajectory.has_left_first_stretch:
                self._share(output)
            yield output

    def _start(self, rng: np.random.Generator) -> MPS:
        return self._starts.sample(rng).converted(self._problem.array_library, complex)

    def _samples(
        self, trajectories: Iterable[tuple[int, Trajectory]], keep_states: bool
    ) -> Samples:
        problem = self._problem
        values, reports, jumps, choices = [], [], [], []
        members: list[list[list[np.ndarray]]] = [[] for _ in problem.times]
        for index, trajectory in trajectories:
            for output, at_one_time in zip(self._outputs(trajectory), members, strict=True):
                values.append(output.values)
                reports.append(output.diagnostics())
                at_one_time += [output.mps.numpy_tensors()] if keep_states else []
            jumps += [(index, *jump) for jump in trajectory.jumps]
            choices.append(trajectory.choices)
        shape = len(choices), len(problem.times)
        states = [in_user_terms(MPSEnsemble(problem.chain, m), problem.site_order) for m in members]
        return Samples(
            np.array(values, complex).reshape(*shape, len(problem.operators)),
            dict(zip(_DIAGNOSTICS, np.transpose(reports).reshape(-1, *shape), strict=True)),
            np.array(jumps, JUMP_DTYPE),
            states if keep_states else None,
            np.array(choices, int) if problem.dynamics.timeline else None,
        )

    def replay(self, seed: int, index: int, original: Samples) -> Samples | None:
        """One trajectory with the jumps and choices of another; ``None`` if it cannot make them."""
        rng, choices = trajectory_rng(seed, index), original.choices
        trajectory = Replay(
            self._start(rng), self._stepper, self._channels, rng, original.jumps,
            [] if choices is None else choices[0].tolist(),
        )  # fmt: skip
        samples = self._samples([(index, trajectory)], original.states is not None)
        is_possible = trajectory.is_possible and len(trajectory.jumps) == len(original.jumps)
        return samples if is_possible else None

    def _trajectory(self, seed: int, index: int) -> Trajectory:
        rng = trajectory_rng(seed, index)
        return Trajectory(self._start(rng), self._stepper, self._channels, rng, self._problem.tol)

    def run(self, seed: int, indices: Sequence[int], keep_states: bool) -> Samples:
        return self._samples(((k, self._trajectory(seed, k)) for k in indices), keep_states)
