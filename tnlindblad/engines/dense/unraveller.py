"""Quantum-jump trajectories of state vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from ...states.blocks import Layout
from ...states.dense import KetEnsemble
from ...system.initial import pure_components
from ..base import JUMP_DTYPE, Problem, Samples, trajectory_rng
from .start import start_of


def initial_matrix(problem):
    layout = Layout.whole(int(np.prod(problem.chain.dims)))
    return layout.unpack(start_of(problem.initial).vector(layout), 0, 0)


class DenseUnraveller:
    batch_size = 16

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._weights, self._kets = pure_components(initial_matrix(problem))
        self._drifts = [part.drift().to_dense() for part in problem.dynamics.parts]
        self._operators = [operator.to_sparse() for operator in problem.operators]
        self.settings: dict[str, Any] = {"method": "Taylor"}

    def _trajectory(self, seed: int, index: int, jumps: list[Any]) -> list[np.ndarray]:
        rng, dynamics = trajectory_rng(seed, index), self._problem.dynamics
        ket = self._kets[rng.choice(len(self._kets), p=self._weights)].astype(complex)
        threshold, t, kets = rng.random(), self._problem.times[0], [ket]

        def slope(t: float, ket: np.ndarray) -> np.ndarray:
            weights = [1, *dynamics.schedule(t)] if dynamics.schedule else [1]
            return sum(w * (drift @ ket) for w, drift in zip(weights, self._drifts, strict=False))

        def event(t: float, ket: np.ndarray) -> float:
            return np.vdot(ket, ket).real - threshold

        event.terminal = True  # type: ignore[attr-defined]
        for stop in self._problem.times[1:]:
            while t < stop:
                end = dynamics.schedule.stops(t, stop)[1] if dynamics.schedule else stop
                run = solve_ivp(slope, (t, end), ket, "DOP853", events=event, rtol=1e-8, atol=1e-10)
                t, ket = run.t[-1], run.y[:, -1]
                if run.status:
                    images = [jump.at(t).to_sparse() @ ket for jump in dynamics.model.jumps]
                    rates = np.linalg.norm(images, axis=1) ** 2
                    channel = rng.choice(len(rates), p=rates / rates.sum())
                    ket, threshold = images[channel] / rates[channel] ** 0.5, rng.random()
                    jumps.append((index, t, channel))
            kets.append(ket / np.linalg.norm(ket))
        return kets

    def run(self, seed: int, indices: Sequence[int], keep_states: bool) -> Samples:
        jumps: list[Any] = []
        kets = np.array([self._trajectory(seed, index, jumps) for index in indices])
        flat = kets.reshape(-1, kets.shape[-1]).T
        values = np.array([(flat.conj() * (op @ flat)).sum(0) for op in self._operators])
        keys = ("bond", "discarded", "step_error", "truncation_error")
        diagnostics = {key: np.zeros(kets.shape[:2]) for key in keys}
        diagnostics["trace"] = np.ones(kets.shape[:2])
        states: Any = [KetEnsemble(self._problem.chain, at) for at in kets.swapaxes(0, 1)]
        return Samples(
            values.T.reshape(*kets.shape[:2], len(self._operators)),
            diagnostics,
            np.sort(np.array(jumps, JUMP_DTYPE)),
            states if keep_states else None,
        )
