"""Quantum-jump trajectories of state vectors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tnlindblad._resources import require_memory
from tnlindblad.errors import InputError
from tnlindblad.methods import Taylor
from tnlindblad.numerics.steps import refuse_endless
from tnlindblad.states.base import State
from tnlindblad.states.dense import KetEnsemble

from ...base import JUMP_DTYPE, Problem, Samples, trajectory_rng
from ..evolve.stepper import FEWER_STEPS
from ..liouvillian.action import LARGEST_UNCOMPILED, SIMD_WIDTH
from ..liouvillian.assembly import describe
from ..liouvillian.drive_series import DriveSeries
from ..liouvillian.sectors import Matrices, edges_of, find_sectors, matrix_of, members, pooled
from .batch import TrajectoryBatch
from .initial import sampler_of
from .plan import Plan, plan_of
from .sector import LARGEST_IN_SIMD, Observers, Sector

_MOST_SECTORS = 64  # Trajectories in different sectors cannot step together.
_LARGEST_BATCH = 1024
_ENTRIES_PER_BATCH = 2**20
# Terms, outputs and work space, in state vectors; and an entry of a sparse matrix in all its forms.
_VECTORS_PER_STEP = 80
_BYTES_PER_ENTRY = 60


def _require_room(problem: Problem) -> None:
    """Judged from the terms, since even the sparse matrices can be too large."""
    model, dimension = problem.dynamics.model, math.prod(problem.chain.dims)
    if dimension <= LARGEST_UNCOMPILED:
        return
    entries = 0
    for operator in (model.hamiltonian, *model.jumps, *problem.operators):
        if operator._matrix is not None:
            entries += operator._matrix.nnz
        else:
            supports = {tuple(site for site, _ in term.factors) for term in operator._terms}
            entries += dimension * len(supports) // 2
    simd_width = SIMD_WIDTH if dimension <= LARGEST_IN_SIMD else 1
    needed = _BYTES_PER_ENTRY * entries + 16 * dimension * simd_width * _VECTORS_PER_STEP
    require_memory(needed, f"a trajectory with {describe(problem.chain)}", 'use backend="mps"')


class DenseUnraveller:
    """Meets ``Unraveller``, and holds what all trajectories share. Threads may share one."""

    def __init__(self, problem: Problem) -> None:
        _require_room(problem)
        method = problem.method or Taylor()
        assert isinstance(method, Taylor)
        self._method, self._chain, self._tol = method, problem.chain, problem.tol
        self.times, self.weights = problem.times, DriveSeries(problem.dynamics.schedule)
        self.stops_at_outputs = method.dt is not None
        dimension = math.prod(problem.chain.dims)
        self._parts = [Matrices.of(part) for part in problem.dynamics.parts]
        self._channels = [
            [(drive, matrix_of(operator)) for drive, operator in jump._by_drive().items()]
            for jump in problem.dynamics.model.jumps
        ]
        self._observers = Observers([op.to_sparse() for op in problem.operators], dimension)
        self._sampler = sampler_of(problem.initial)
        self.channels, self.observables = len(self._channels), len(problem.operators)

        self.labels = np.zeros(dimension, dtype=int)
        """The sector of each basis state."""
        if dimension > 2 * SIMD_WIDTH:
            links = [*(edges_of(part.no_jump) for part in self._parts), *self._sampler.links]
            jumps = [edges_of(sum(abs(m) for _, m in channel)) for channel in self._channels]
            smallest = max(SIMD_WIDTH, dimension // _MOST_SECTORS)
            self.labels = pooled(find_sectors(dimension, links, jumps), smallest)
        self._basis = members(self.labels)
        self.largest_sector = max(map(len, self._basis))
        self._sectors: dict[int, Sector] = {}
        self._plans: dict[tuple[int, int], Plan] = {}

        if method.dt is None and len(self.times) > 1:
            refuse_endless(self._most_steps(problem.span), method, FEWER_STEPS, InputError)
        per_trajectory = max(dimension, len(self.times) * self.observables)
        fewest = 2 * SIMD_WIDTH if dimension <= LARGEST_IN_SIMD else 1
        self.batch_size = min(_LARGEST_BATCH, max(fewest, _ENTRIES_PER_BATCH // per_trajectory))
        self.settings: dict[str, Any] = {
            "method": "Taylor",
            **dataclasses.asdict(method),
            "sectors": len(self._basis),
            "sampling": self._sampler.name,
        }

    def _most_steps(self, span: float) -> float:
        low, high, rate = np.transpose([p.ranges(np.arange(len(self.labels))) for p in self._parts])
        length = self.weights.integral((high - low + rate) / 2, span)
        unit = plan_of(self._method, DriveSeries(None), 0, np.ones(1), self._tol, span)
        return length / unit.step

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_sectors": {}}

    def sector(self, label: int) -> Sector:
        if label not in self._sectors:
            # A given order is the paper's scheme, which leaves the Hamiltonian as it is.
            centred = self._method.order is None or self._method.dt is None
            self._sectors[label] = Sector(
                self._basis[label], self._parts, self._channels, self._observers, centred
            )
        return self._sectors[label]

    def plan(self, label: int, piece: int) -> Plan:
        if (label, piece) not in self._plans:
            bounds, span = self.sector(label).bounds, float(self.times[-1] - self.times[0])
            self._plans[label, piece] = plan_of(
                self._method, self.weights, piece, bounds, self._tol, span
            )
        return self._plans[label, piece]

    def run(self, seed: int, indices: Sequence[int], keep_states: bool) -> Samples:
        rngs = [trajectory_rng(seed, index) for index in indices]
        batch = TrajectoryBatch(self, rngs, keep_states)
        # A step that is far too long overflows, which the batch reports from the norms.
        with np.errstate(all="ignore"):
            kets = [self._sampler.draw(rng) for rng in rngs]
            if self._sampler.is_pure:
                batch.start_together(kets[0])
            else:
                batch.start_apart(np.array(kets))
            batch.advance()

        errors = batch.errors[:-1]
        diagnostics = {
            "bond": np.zeros_like(errors),
            "discarded": np.zeros_like(errors),
            "trace": np.ones_like(errors),
            "step_error": errors,
            "truncation_error": np.zeros_like(errors),
        }
        jumps = np.array([(indices[k], t, channel) for k, t, channel in batch.jumps], JUMP_DTYPE)
        states: list[State] | None = None
        if keep_states:
            states = [KetEnsemble(self._chain, at) for at in batch.states[:-1].swapaxes(0, 1)]
        return Samples(batch.values[:-1], diagnostics, np.sort(jumps), states)
