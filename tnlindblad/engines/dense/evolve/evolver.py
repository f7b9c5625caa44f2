"""The density matrix itself, in its occupied charge blocks."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tnlindblad._resources import blas_threads, require_memory, usable_threads
from tnlindblad.errors import InputError
from tnlindblad.methods import RK4, Krylov, Method, Taylor, VectorizedExpm, VectorizedTaylor
from tnlindblad.numerics.steps import refuse_endless
from tnlindblad.states.blocks import Layout
from tnlindblad.states.dense import DenseState, state_in_blocks

from ...base import Problem
from ...snapshots import DENSE_KEYS, restore, stored
from ..liouvillian.action import Lindbladian
from ..liouvillian.assembly import describe, lindbladians_of, refuse_hopeless
from ..liouvillian.drive_series import DriveSeries
from ..liouvillian.initial import InitialBlocks, start_of
from .chebyshev import Chebyshev, segment_of
from .krylov import Arnoldi, largest_subspace
from .runge_kutta import RK4_VECTORS, RungeKutta
from .stepper import FEWER_STEPS, LARGE_VECTOR, DenseStepper, DrivenLindbladian, Progress
from .taylor import AdaptiveOrderTaylor, FixedOrderTaylor, highest_degree, work_vectors
from .vectorized import EXPM_MATRICES, Exponential, superoperators_of

# A system this small whose norm times the span is this large is cheaper to exponentiate.
_LARGEST_EXPONENTIATED = 32
_STIFF = 2e4
_FEWEST_VECTORS = 3  # No method gets by with less memory.
# Below this many entries, BLAS threads only get in each other's way.
_WORTH_BLAS_THREADS = 2**14


def _vectors(method: Method, weights: DriveSeries, parts: int, size: int) -> int:
    """How many vectors of this size a run holds at once."""
    if isinstance(method, Krylov):
        return largest_subspace(size) + 3
    if isinstance(method, RK4):
        return RK4_VECTORS + (size < LARGE_VECTOR)
    assert isinstance(method, Taylor)
    degree = weights.degree
    if method.order is not None:
        return 2 + work_vectors(min(degree, method.order), parts) + (size < LARGE_VECTOR)
    degree = degree if method.dt else min(degree, highest_degree(size))
    return 1 + work_vectors(degree, parts) + (size < LARGE_VECTOR)


def _lindbladians(
    problem: Problem, method: Method, weights: DriveSeries
) -> tuple[list[Lindbladian], InitialBlocks]:
    parts = problem.dynamics.parts
    if isinstance(method, Krylov | VectorizedExpm) and not weights.is_piecewise_constant:
        raise InputError(
            f"{type(method).__name__} needs a model that is constant in time, or constant between "
            "jumps of its drives; use method=Taylor() or method=RK4()."
        )
    if isinstance(method, VectorizedExpm | VectorizedTaylor):
        spare = EXPM_MATRICES if isinstance(method, VectorizedExpm) else 0
        return superoperators_of(parts, spare), start_of(problem.initial)
    refuse_hopeless(problem.chain, _FEWEST_VECTORS)
    start = start_of(problem.initial)
    found = lindbladians_of(
        parts, start, lambda size: _vectors(method, weights, len(parts), size), problem.span
    )
    return found, start


def _stepper(method: Method, generator: DrivenLindbladian, problem: Problem) -> DenseStepper:
    if isinstance(method, VectorizedExpm):
        return Exponential(generator, problem)
    if getattr(method, "dt", None) is None:
        steps = generator.weights.integral(generator.bounds, problem.span) / 10
        refuse_endless(steps, method, FEWER_STEPS, InputError)
    if isinstance(method, Krylov):
        return Arnoldi(generator, problem)
    assert isinstance(method, Taylor | VectorizedTaylor | RK4)
    if isinstance(method, RK4):
        return RungeKutta(generator, problem, 4, method.dt)
    is_free = problem.method is None and problem.dynamics.schedule is None
    if is_free and (segment := segment_of(generator.parts[0], problem.span)):
        return Chebyshev(generator, problem, segment)
    if method.order is None:
        return AdaptiveOrderTaylor(generator, problem, method.dt)
    return FixedOrderTaylor(generator, problem, method.order, method.dt)


def _is_small_and_stiff(generator: DrivenLindbladian, problem: Problem) -> bool:
    weights, dimension = generator.weights, generator.layout.dimension
    if dimension > _LARGEST_EXPONENTIATED or not weights.is_piecewise_constant:
        return False
    steps = np.diff(np.union1d(problem.times, weights.edges[1:-1]))
    exponentials = 1 + np.count_nonzero(~np.isclose(steps[1:], steps[:-1], 1e-12, 0))
    cost = (exponentials + len(weights.edges)) * (1 + dimension**6 / _STIFF)
    return bool(weights.integral(generator.bounds, problem.span) > max(_STIFF, cost))


class DenseEvolver:
    """Meets ``Evolver``. Its diagnostics also count ``steps`` and generator ``applications``."""

    def __init__(self, problem: Problem) -> None:
        self._chain, self._now = problem.chain, float(problem.times[0])
        method, weights = problem.method or Taylor(), DriveSeries(problem.dynamics.schedule)
        parts, start = _lindbladians(problem, method, weights)
        if problem.method is None and _is_small_and_stiff(
            DrivenLindbladian(parts, weights), problem
        ):
            method = VectorizedExpm()
            parts, start = _lindbladians(problem, method, weights)
        self._layout = layout = parts[0].layout
        self._stepper = _stepper(method, DrivenLindbladian(parts, weights), problem)
        uses_blas = parts[0].uses_blas and layout.size >= _WORTH_BLAS_THREADS
        is_vectorized = isinstance(method, VectorizedExpm | VectorizedTaylor)
        # Idle BLAS threads spin, on the cores that the compiled kernel's threads need.
        self._blas_threads = usable_threads() if uses_blas or is_vectorized else 1

        vector = start.vector(layout)
        trace = self._stepper.probes.read(vector)[0].real
        scale = max(abs(trace), float(np.linalg.norm(vector))) or 1.0
        self._stepper.resume(vector, Progress(self._now, scale), self._now)
        self._values = self._stepper.values()
        is_chebyshev = isinstance(self._stepper, Chebyshev)
        self.settings: dict[str, Any] = {
            "method": type(self._stepper if is_chebyshev else method).__name__,
            **dataclasses.asdict(method),
            "blocks": len(layout.pairs),
            "stored_entries": int(sum(layout.sizes[a] * layout.sizes[b] for a, b in layout.pairs)),
            "kernel": "blas" if parts[0].uses_blas else "compiled",
        }

    def advance(self, start: float, stop: float) -> None:
        # Most output times lie within a step that was already taken, and need no BLAS.
        has_work = self._stepper.progress.time < stop
        threads = blas_threads(self._blas_threads) if has_work else contextlib.nullcontext()
        # A step that is far too long overflows, which the solver reports from the values.
        with np.errstate(over="ignore", invalid="ignore"), threads:
            self._stepper.advance(stop)
            self._now, self._values = stop, self._stepper.values()
        if not math.isfinite(self._stepper.progress.error):
            self._values = np.full_like(self._values, np.nan)

    def measure(self) -> np.ndarray:
        return self._values[1:]

    def diagnostics(self) -> dict[str, float]:
        progress = self._stepper.progress
        return {
            "trace": float(self._values[0].real),
            "bond": 0,
            "discarded": 0.0,
            "step_error": progress.error,
            "truncation_error": 0.0,
            "steps": progress.steps,
            "applications": progress.applications,
        }

    def _make_room_for_copy(self) -> None:
        if self._layout.size >= LARGE_VECTOR:
            self._stepper.release()
        what = f"another copy of the state of {describe(self._chain)}"
        require_memory(8 * self._layout.size, what, "store fewer states")

    def state(self) -> DenseState:
        self._make_room_for_copy()
        with blas_threads(self._blas_threads):
            return state_in_blocks(self._chain, self._layout, self._stepper.current())

    def snapshot(self) -> dict[str, np.ndarray]:
        self._make_room_for_copy()
        vector, progress = self._stepper.saved()
        numbers = stored(progress, DENSE_KEYS) | {"now": np.array(self._now)}
        return self._layout.to_arrays(vector) | numbers

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        layout, progress = Layout.from_arrays(self._layout.dimension, snapshot), Progress(0.0, 1.0)
        restore(progress, DENSE_KEYS, snapshot)
        self._now = float(snapshot["now"])
        self._stepper.resume(self._layout.adopt(layout, snapshot["values"]), progress, self._now)
        self.advance(self._now, self._now)
