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
from tnlindblad.states.dense import KetEnsemble
from tnlindblad.system.timeline import Operation

from ...base import JUMP_DTYPE, Problem, Samples, draw, trajectory_rng
from ..evolve.stepper import FEWER_STEPS
from ..liouvillian.action import LARGEST_UNCOMPILED, SIMD_WIDTH
from ..liouvillian.assembly import describe
from ..liouvillian.drive_series import DriveSeries
from ..liouvillian.sectors import Matrices, edges_of, find_sectors, matrix_of, members, pooled
from .batch import TrajectoryBatch
from .initial import sampler_of
from .plan import Plan, plan_of
from .sector import LARGEST_IN_SIMD, Observers, Sector, normalised, squared_norms

_MOST_SECTORS = 64  # Trajectories in different sectors cannot step together.
_LARGEST_BATCH = 1024
_ENTRIES_PER_BATCH = 2**20
# Terms, outputs and work space, in state vectors; and an entry of a sparse matrix in all its forms.
_VECTORS_PER_STEP = 80
_BYTES_PER_ENTRY = 60

_Generators = Sequence[np.random.Generator]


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
        self.timeline = problem.dynamics.timeline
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
        factors = (
            f
            for op in self.timeline.distinct
            for k in op.kraus
            for t in k._terms
            for _, f in t.factors
        )
        keeps_levels = all(not (f.matrix - np.diag(f.matrix.diagonal())).any() for f in factors)
        if dimension > 2 * SIMD_WIDTH and keeps_levels:
            links = [*(edges_of(part.no_jump) for part in self._parts), *self._sampler.links]
            jumps = [edges_of(sum(abs(m) for _, m in channel)) for channel in self._channels]
            smallest = max(SIMD_WIDTH, dimension // _MOST_SECTORS)
            self.labels = pooled(find_sectors(dimension, links, jumps), smallest)
        self._basis = members(self.labels)
        self.ranks = np.zeros(dimension, dtype=int)
        """The place of each basis state in its sector."""
        for states in self._basis:
            self.ranks[states] = np.arange(len(states))
        self.largest_sector = max(map(len, self._basis))
        self._sectors: dict[int, Sector] = {}
        self._plans: dict[tuple[int, int], Plan] = {}

        if method.dt is None and len(self.times) > 1:
            refuse_endless(self._most_steps(problem.span), method, FEWER_STEPS, InputError)
        per_trajectory = max(dimension, len(self.times) * self.observables)
        fewest = 2 * SIMD_WIDTH if dimension <= LARGEST_IN_SIMD else 1
        self.batch_size = min(_LARGEST_BATCH, max(fewest, _ENTRIES_PER_BATCH // per_trajectory))
        self.states_at_once = max(1, 4 * _ENTRIES_PER_BATCH // (dimension * len(self.times)))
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

    def _stretch(
        self, kets: np.ndarray, rngs: _Generators, start: float, keep_states: bool, is_shared: bool
    ) -> tuple[TrajectoryBatch, np.ndarray]:
        """Up to the next event; and which of its times are output times, with that event aside."""
        following = self.timeline.next_after(start)
        outputs = self.times[(self.times >= start) & (self.times < following)]
        times = np.unique([start, *outputs, min(following, self.times[-1])])
        batch = TrajectoryBatch(self, rngs, keep_states, times)
        if is_shared:
            batch.start_together(kets[0])
        else:
            batch.start_apart(kets)
        batch.advance()
        return batch, np.isin(times, outputs)

    def run(self, seed: int, indices: Sequence[int], keep_states: bool) -> Samples:
        """The chance of a jump has no memory, so the clocks can start afresh after each event."""
        rngs = [trajectory_rng(seed, index) for index in indices]
        choices: list[np.ndarray] = []
        jumps: list[tuple[int, float, int]] = []
        values, errors, members, earlier = [], [], [], np.zeros((len(rngs), 1))
        # A step that is far too long overflows, which the batch reports from the norms.
        with np.errstate(all="ignore"):
            kets = np.array([self._sampler.draw(rng) for rng in rngs], complex)
            for start in sorted({self.times[0], *self.timeline.times}):
                for operation in self.timeline.moments.get(start, ()):
                    kets = _after(operation, kets, rngs, choices)
                is_shared = self._sampler.is_pure and not (choices or jumps)
                batch, is_output = self._stretch(kets, rngs, start, keep_states, is_shared)
                values.append(batch.values[:-1, is_output])
                errors.append(earlier + batch.errors[:-1, is_output])
                members += list(batch.states[:-1].swapaxes(0, 1)[is_output])
                jumps += [(indices[k], t, channel) for k, t, channel in batch.jumps]
                kets, earlier = batch.final[:-1], earlier + batch.errors[:-1, -1:]
        zeros = np.zeros((len(rngs), len(self.times)))
        diagnostics = dict.fromkeys(
            ("bond", "discarded", "trace", "step_error", "truncation_error"), zeros
        )
        diagnostics |= {"trace": zeros + 1, "step_error": np.hstack(errors)}
        return Samples(
            np.hstack(values),
            diagnostics,
            np.sort(np.array(jumps, JUMP_DTYPE)),
            [KetEnsemble(self._chain, at) for at in members] if keep_states else None,
            np.array(choices, int).reshape(-1, len(rngs)).T if self.timeline else None,
        )


def _after(
    operation: Operation, kets: np.ndarray, rngs: _Generators, choices: list[np.ndarray]
) -> np.ndarray:
    """The kets after an event, whose Kraus operator each draws by Born's rule."""
    if not operation.is_random:
        return operation.acted(0, kets)
    count = range(len(operation.kraus))
    weights = np.transpose([squared_norms(operation.acted(k, kets)) for k in count])
    chosen = np.array([draw(row, rng) for row, rng in zip(weights.cumsum(1), rngs, strict=True)])
    choices.append(chosen)
    images = np.empty_like(kets)
    for k in np.unique(chosen):
        own = chosen == k
        images[own] = normalised(operation.acted(k, kets[own]), weights[own, k])
    return images
