"""Trotter steps of a purification, and the choice of their length.

A channel cannot run backwards and stay positive, and every splitting above second order has a
backward stage. So the jumps are split from the Hamiltonian at second order.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...states.lpdo import Contractor
from ...system.schedule import Schedule
from ...trains.splitting import Scheme
from .purification import Limits, Purification
from .terms import LocalTerms

_CHECK_EVERY = 12
_ROUNDING = 1e-14
_REMEMBERED = 64


@dataclass
class Control:
    """What the choice of the step remembers."""

    step: float = 0.0
    error_rate: float = 0.0
    step_error: float = 0.0
    steps: int = 0
    next_check: int = 0


def _local_matrices(state: Purification) -> np.ndarray:
    """The reduced density matrices of all neighbours: unlike X itself, they have no gauge."""
    contractor, count = Contractor(state.cores), len(state.cores)
    groups = [[site, site + 1] for site in range(count - 1)] or [[0]]
    return np.concatenate([contractor.reduced(group).ravel() for group in groups])


class Stepper:
    """``factor`` is -1j in real time, and -1 or 1 for cooling."""

    def __init__(
        self,
        terms: LocalTerms,
        schedule: Schedule | None,
        scheme: Scheme,
        limits: Limits,
        dt: float | None,
        allowed_rate: float,
        factor: complex = -1j,
    ) -> None:
        self._terms, self._schedule, self._scheme, self._limits = terms, schedule, scheme, limits
        self._dt, self._allowed_rate, self._factor = dt, allowed_rate, factor
        self._has_jumps = any(stack is not None for stack in terms.dissipators)
        self._order = 2 if self._has_jumps or schedule is not None else scheme.order
        self._made: dict[tuple[object, ...], Sequence[np.ndarray | None]] = {}
        self.control = Control()

    def _cached(
        self, make: Callable[..., Sequence[np.ndarray | None]], weights: np.ndarray, size: complex
    ) -> Sequence[np.ndarray | None]:
        key = (make, weights.tobytes(), size)
        if key not in self._made:
            if len(self._made) > _REMEMBERED:
                self._made.clear()
            self._made[key] = make(weights, size)
        return self._made[key]

    def _weights(self, t: float, dt: float) -> np.ndarray:
        if self._schedule is None:
            return np.ones(1)
        return np.append(1.0, self._schedule.sample(t, dt, np.array([0.5]))[0])

    def _sweep(
        self,
        state: Purification,
        gates: Sequence[np.ndarray | None],
        channels: Sequence[np.ndarray | None] | None = None,
    ) -> None:
        """From the nearer end to the other, with each site's channel after its gate."""
        count, limits = len(state.cores), self._limits
        rightward = 2 * state.centre < count
        sites = range(count) if rightward else range(count - 1, -1, -1)
        for site, following in itertools.zip_longest(sites, sites[1:]):
            if channels is not None and channels[site] is not None:
                state.apply_channel(site, channels[site], limits)
            if following is not None:
                bond = min(site, following)
                if gates[bond] is not None or limits.gathers:
                    state.apply_gate(bond, gates[bond], rightward, limits)

    def _step(self, state: Purification, t: float, dt: float) -> None:
        """The Hamiltonian's layers, with the channels in the middle of the middle one."""
        weights, terms = self._weights(t, dt), self._terms
        channels = self._cached(terms.channels, weights, dt) if self._has_jumps else None

        def layer(parity: int, share: float) -> None:
            gates = self._cached(terms.gates, weights, self._factor * share * dt)
            if len(state.cores) > 1:
                self._sweep(state, [g if k % 2 == parity else None for k, g in enumerate(gates)])
            elif parity == 0 and gates[0] is not None:
                state.apply_channel(0, gates[0][None], self._limits)

        shares = self._scheme.shares
        middle = len(shares) // 2
        for index, share in enumerate(shares):
            if index == middle and channels is not None:
                layer(index % 2, share / 2)
                self._sweep(state, [None] * len(state.cores), channels)
                share /= 2
            layer(index % 2, share)

    def _checked_step(
        self, state: Purification, t: float, dt: float
    ) -> tuple[Purification, float, float]:
        """The state after a step, its error by comparison with two half steps, and the noise in
        that comparison from truncation."""
        whole, halves = state.copy(), state.copy()
        self._step(whole, t, dt)
        self._step(halves, t, dt / 2)
        self._step(halves, t + dt / 2, dt / 2)
        difference = np.abs(_local_matrices(whole) - _local_matrices(halves)).max()
        lost = whole.bond_loss + whole.kraus_loss - state.bond_loss - state.kraus_loss
        noise = max(lost, 0.0) / len(state.cores) + _ROUNDING + 10 * self._limits.cutoff
        # An observable of norm 1 gathers about two entries.
        return whole, 2 * float(difference) / (1 - 2.0**-self._order), noise

    def advance(self, state: Purification, start: float, stop: float) -> Purification:
        schedule = self._schedule
        for t, end in itertools.pairwise(
            schedule.stops(start, stop) if schedule else [start, stop]
        ):
            state = self._advance_smoothly(state, t, end)
        return state

    def _advance_smoothly(self, state: Purification, t: float, end: float) -> Purification:
        control, schedule = self.control, self._schedule
        largest, longest, check_every = np.ones(1), math.inf, _CHECK_EVERY
        if schedule is not None:
            piece = schedule.piece((t + end) / 2)
            largest = np.append(1.0, schedule.largest[piece])
            control.next_check = control.steps
            if not schedule.is_flat(piece):
                # A step and its halves sample the drive at three times, and see nothing between.
                longest, check_every = float(np.diff(schedule.edges)[piece]) / 16, 3
        longest = min(longest, 1 / (self._terms.local_rate(largest) or 1e-300))
        control.step = self._dt or min(control.step or longest / 8, longest)
        while t < end:
            planned = control.step
            count = max(1, math.ceil((end - t) / planned - 1e-9))
            dt, first = (end - t) / count, t
            for done in range(1, count + 1):
                if control.steps < control.next_check:
                    self._step(state, t, dt)
                else:
                    stepped, error, noise = self._checked_step(state, t, dt)
                    if self._dt is None and not self._adapt(dt, error, noise, longest):
                        break
                    state, control.error_rate = stepped, error / dt
                    # A short step, made to land on an output time, says little about the next.
                    is_typical = dt > planned / 2 and control.step < 1.5 * planned
                    control.next_check = control.steps + (check_every if is_typical else 1)
                control.steps += 1
                control.step_error += control.error_rate * dt
                t = end if done == count else first + done * dt
                if control.step != planned:
                    break
        return state

    def _adapt(self, dt: float, error: float, noise: float, longest: float) -> bool:
        """Plan the next steps, and say whether this one was good enough to keep."""
        control = self.control
        allowed = max(self._allowed_rate * dt, noise)
        ratio = 0.85 * (allowed / (error or 1e-300)) ** (1 / self._order)
        shortest = 1e-5 * longest
        # Small changes are not worth new gates.
        if ratio < 0.85:
            control.step = max(shortest, dt * max(0.2, ratio))
        elif ratio > 1.2 and dt * ratio > control.step:
            control.step = min(longest, 2 * control.step, dt * ratio)
        return error <= 1.5 * allowed or dt <= shortest * (1 + 1e-6)
