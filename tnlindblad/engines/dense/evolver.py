"""The density matrix itself, stepped by its Taylor series."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.linalg
from scipy.integrate import solve_ivp

from ..._resources import require_memory
from ...states.dense import DenseState
from ...system.initial import ProductState, ThermalState
from ..base import Problem


def initial_matrix(problem: Problem) -> np.ndarray:
    initial = problem.initial
    if isinstance(initial, ProductState):
        return functools.reduce(np.kron, initial.density_matrices())
    if isinstance(initial, ThermalState):
        matrix = scipy.linalg.expm(-initial.beta * initial.hamiltonian.to_dense())
        return matrix / np.trace(matrix)
    return initial.to_dense().astype(complex)


def weights_at(problem: Problem, start: float, stop: float) -> Callable[[float], list[float]]:
    schedule = problem.dynamics.schedule
    if schedule is None:
        return lambda t: [1.0]
    return lambda t: [1.0, *schedule.sample(start, stop - start, [(t - start) / (stop - start)])[0]]


class DenseEvolver:
    def __init__(self, problem: Problem) -> None:
        what = f"the dense backend on {len(problem.chain)} sites"
        require_memory(400 * math.prod(problem.chain.dims) ** 2, what, 'use backend="mpdo"')
        self._problem, self._rho = problem, initial_matrix(problem)
        self._parts = [
            (part.drift().to_sparse(), [jump.to_sparse() for jump in part.jumps])
            for part in problem.dynamics.parts
        ]
        self.settings: dict[str, Any] = {"method": "Taylor"}

    def advance(self, start: float, stop: float) -> None:
        schedule = self._problem.dynamics.schedule
        for a, b in itertools.pairwise(schedule.stops(start, stop) if schedule else [start, stop]):
            args = (weights_at(self._problem, a, b),)
            run = solve_ivp(
                self._slope, (a, b), self._rho.ravel(), "DOP853", args=args, rtol=1e-10, atol=1e-12
            )
            self._rho = run.y[:, -1].reshape(self._rho.shape).copy()

    def _slope(self, t: float, vector: np.ndarray, weights: Any) -> np.ndarray:
        rho = vector.reshape(self._rho.shape)
        half = sum(
            w * (drift @ rho + sum(jump @ (jump @ rho).conj().T for jump in jumps) / 2)
            for w, (drift, jumps) in zip(weights(t), self._parts, strict=True)
        )
        return (half + half.conj().T).ravel()

    def measure(self) -> np.ndarray:
        return self.state()._expect(self._problem.operators)

    def diagnostics(self) -> dict[str, float]:
        zeros = dict.fromkeys(("bond", "discarded", "step_error", "truncation_error"), 0.0)
        return {"trace": float(np.trace(self._rho).real)} | zeros

    def state(self) -> DenseState:
        return DenseState(self._problem.chain, self._rho)

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"matrix": self._rho}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        self._rho = np.array(snapshot["matrix"])
