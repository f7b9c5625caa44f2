"""A batch of trajectories, each at its own time.

Between jumps a ket obeys d|psi>/dt = -i h_eff |psi>, and its squared norm is the probability that
no jump has happened yet. It jumps when that falls to a threshold drawn beforehand. Within a step
the ket is a polynomial in time, which gives the moment of the jump and the values at output times.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.steps import SAME_TIME

from .sector import Sector, squared_norms

if TYPE_CHECKING:
    from .unraveller import DenseUnraveller

_ENTRIES_PER_STEP = 2**19  # Bounds the memory for the terms of kets that step together.
_OUTPUTS_AT_ONCE = 32  # Bounds that for the output times within one step.
_LONG_TERM = 512  # From here on, the overhead of a call is small beside its work.
_MOST_ITERATIONS = 100  # For the time of a jump; more than bisection alone would need.


def _combined(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """rows @ terms for each ket. Of long terms, BLAS forms a few sums sooner one by one."""
    if terms.shape[2] < _LONG_TERM:
        return np.asarray(rows @ terms)
    return np.asarray((rows[:, :, None] @ terms[:, None])[:, :, 0])


def _evaluate(terms: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The kets, with axes (trajectory, fraction, state), at some fractions of each one's step."""
    powers = np.vander(fractions.ravel(), terms.shape[1], increasing=True)
    return np.asarray(_combined(powers.reshape(*fractions.shape, -1), terms).view(complex))


def _crossings(terms: np.ndarray, targets: np.ndarray, final: np.ndarray) -> np.ndarray:
    """The fractions at which the squared norms fall from 1 to ``targets``, on the way to ``final``.

    Newton's method on the logarithm, which is nearly linear, kept inside a bracket.
    """
    count, orders = terms.shape[:2]
    low, high = np.zeros(count), np.ones(count)
    fractions = np.log(targets) / np.log(np.maximum(final, 1e-300))
    rows, is_open = np.zeros((count, 2, orders)), np.ones(count, dtype=bool)
    for _ in range(_MOST_ITERATIONS):
        rows[:, 0] = np.vander(fractions, orders, increasing=True)
        rows[:, 1, 1:] = rows[:, 0, :-1] * np.arange(1, orders)
        both = _combined(rows, terms)
        norms, slopes = np.einsum("bi,bki->kb", both[:, 0], both)
        excess = np.log(norms / targets)
        low, high = np.where(excess > 0, fractions, low), np.where(excess > 0, high, fractions)
        newton = fractions - excess * norms / (2 * slopes)
        is_inside = (low <= newton) & (newton <= high)
        moved = np.where(is_inside, newton, (low + high) / 2)
        # Newton's method squares the error, so a last change of 1e-8 leaves only rounding.
        is_moving = np.abs(moved - fractions) > np.where(is_inside, 1e-8, 1e-15)
        fractions = np.where(is_open, moved, fractions)
        is_open &= is_moving
        if not is_open.any():
            break
    return fractions


class TrajectoryBatch:
    """Call one of the ``start`` methods, then ``advance``.

    Attributes:
        values, errors, states: what was recorded, with axes (trajectory, time, ...).
        final: with events, the kets at the last time.
        jumps: (trajectory, time, channel) for each jump.
    """

    def __init__(
        self,
        shared: DenseUnraveller,
        rngs: Sequence[np.random.Generator],
        keep_states: bool,
        times: np.ndarray,
    ) -> None:
        self._shared, self._rngs, self._times = shared, rngs, times
        # One more member, the last, never jumps; it leads those that start from one pure state.
        count, outputs = len(rngs) + 1, len(self._times)
        self._kets = np.zeros((count, shared.largest_sector), dtype=complex)
        self._sectors, self._next = np.zeros(count, dtype=int), np.full(count, outputs)
        self._now, self._error = np.full(count, self._times[0]), np.zeros(count)
        self._survival, self._threshold = np.ones(count), np.zeros(count)
        self.values = np.zeros((count, outputs, shared.observables), dtype=complex)
        self.errors = np.zeros((count, outputs))
        self.states = np.zeros((count, outputs, len(shared.labels) * keep_states), dtype=complex)
        self.final = np.zeros((count, len(shared.labels) * bool(shared.timeline)), dtype=complex)
        self.jumps: list[tuple[int, float, int]] = []

    def _place(self, who: np.ndarray, rows: np.ndarray, kets: np.ndarray) -> None:
        """Give members new kets, which live on the basis states ``rows`` and each in one sector."""
        shared = self._shared
        self._sectors[who] = labels = shared.labels[rows[np.abs(kets).argmax(axis=1)]]
        self._kets[who] = 0
        for label in np.unique(labels):
            inside = np.flatnonzero(shared.labels[rows] == label)
            ranks = shared.sector(label).states.searchsorted(rows[inside])
            self._kets[np.ix_(who[labels == label], ranks)] = kets[np.ix_(labels == label, inside)]

    def _begin(self, who: np.ndarray, kets: np.ndarray) -> None:
        self._place(who, np.arange(kets.shape[1]), kets)
        for label in np.unique(self._sectors[who]):
            sector, inside = self._shared.sector(label), who[self._sectors[who] == label]
            own = self._kets[inside, : len(sector.states)]
            self._record(sector, inside, np.zeros_like(inside), own)
        self._next[who] = 1

    def _restart_clocks(self, who: np.ndarray) -> None:
        self._survival[who] = 1
        if self._shared.channels:
            self._threshold[who] = [self._rngs[k].random() for k in who]

    def start_apart(self, kets: np.ndarray) -> None:
        self._begin(np.arange(len(kets)), kets)
        self._restart_clocks(np.arange(len(kets)))

    def start_together(self, ket: np.ndarray) -> None:
        """Compute once what members share: each sets off at the step that holds its first jump."""
        leader, waiting = np.array([len(self._rngs)]), np.arange(len(self._rngs))
        self._begin(leader, ket[None])
        self._restart_clocks(waiting)
        positions = (self._kets, self._sectors, self._next, self._now, self._error, self._survival)
        while len(waiting) and self._next[-1] < len(self._times):
            before = [array[-1].copy() for array in positions]
            self._step(leader)
            leaves = self._threshold[waiting] > self._survival[-1]
            for array, value in zip(positions, before, strict=True):
                array[waiting[leaves]] = value
            waiting = waiting[~leaves]
        self._next[-1] = len(self._times)
        # Those that left overwrite what comes after their departure.
        for record in (self.values, self.errors, self.states, self.final):
            record[:-1] = record[-1]

    def advance(self) -> None:
        shared = self._shared
        while len(live := np.flatnonzero(self._next < len(self._times))):
            # Members of one piece and sector step together; the stragglers go first.
            edge = shared.weights.edges[shared.weights.piece(self._now[live].min()) + 1]
            live = live[self._now[live] < edge]
            label = int(np.bincount(self._sectors[live]).argmax())
            live = live[self._sectors[live] == label]
            sector = shared.sector(label)
            groups = max(1, _ENTRIES_PER_STEP // (32 * len(sector.states) * sector.simd_width))
            self._step(live[np.argsort(self._now[live])[: groups * sector.simd_width]])

    def _step(self, who: np.ndarray) -> None:
        shared, starts, label = self._shared, self._now[who], self._sectors[who[0]]
        piece, sector = shared.weights.piece(starts[0]), shared.sector(label)
        plan, size = shared.plan(label, piece), len(sector.states)
        limits = np.full(len(who), shared.weights.edges[piece + 1])
        if shared.stops_at_outputs:
            limits = np.minimum(limits, self._times[self._next[who]])
        ends = np.where(limits - starts <= plan.step * (1 + SAME_TIME), limits, starts + plan.step)
        steps = ends - starts
        weights = shared.weights.series(piece, starts, steps)[:, : plan.degree + 1]
        kets, weights = self._kets[who, :size], weights * steps[:, None, None]
        if plan.error is None:
            terms = sector.expand(kets, weights, plan.order + 2)
            errors = np.sqrt(squared_norms(terms[:, -2:].view(complex))).sum(axis=1)
            terms = terms[:, :-2]
        else:
            terms, errors = sector.expand(kets, weights, plan.order), np.full(len(who), plan.error)

        fractions = np.ones(len(who))
        kets = _evaluate(terms, fractions[:, None])[:, 0]
        norms = squared_norms(kets)
        if not (np.isfinite(norms).all() and steps.all()):
            raise ConvergenceError(
                f"a trajectory has broken down near t = {starts[0]:g}; use a smaller dt, or leave "
                "it at None."
            )
        jumps = self._survival[who] * norms < self._threshold[who]
        if jumps.any():
            own = terms if jumps.all() else terms[jumps]
            targets = (self._threshold[who] / self._survival[who])[jumps]
            fractions[jumps] = _crossings(own, targets, norms[jumps])
            kets[jumps] = _evaluate(own, fractions[jumps, None])[:, 0]
            ends[jumps] = np.minimum(starts + fractions * steps, ends)[jumps]
            norms = squared_norms(kets)
        self._error[who] += 2 * errors * fractions ** (plan.order + 1) / np.sqrt(norms)
        self._observe(sector, who, terms, steps, ends)
        self._kets[who, :size] = kets / np.sqrt(norms)[:, None]
        self._now[who] = ends
        self._survival[who] *= norms
        if len(jumpers := who[jumps & (ends < self._times[-1])]):
            self._jump(sector, jumpers)

    def _observe(
        self,
        sector: Sector,
        who: np.ndarray,
        terms: np.ndarray,
        steps: np.ndarray,
        ends: np.ndarray,
    ) -> None:
        times = self._times
        firsts, lasts = self._next[who], times.searchsorted(ends, "right")
        most = (lasts - firsts).max()
        for done in range(0, most, _OUTPUTS_AT_ONCE):
            outputs = firsts[:, None] + np.arange(done, min(done + _OUTPUTS_AT_ONCE, most))
            is_due = outputs < lasts[:, None]
            elapsed = times[np.where(is_due, outputs, 0)] - self._now[who, None]
            kets = _evaluate(terms, is_due * elapsed / steps[:, None])[is_due]
            kets *= squared_norms(kets)[:, None] ** -0.5
            self._record(sector, who[is_due.nonzero()[0]], outputs[is_due], kets)
        self._next[who] = lasts

    def _record(
        self, sector: Sector, who: np.ndarray, outputs: np.ndarray, kets: np.ndarray
    ) -> None:
        self.values[who, outputs] = sector.measure(kets)
        self.errors[who, outputs] = self._error[who]
        if self.final.size:
            is_last = outputs == len(self._times) - 1
            self.final[who[is_last]] = 0
            self.final[who[is_last, None], sector.states] = kets[is_last]
        if self.states.size:
            self.states[who, outputs] = 0
            self.states[who[:, None], outputs[:, None], sector.states] = kets

    def _jump(self, sector: Sector, who: np.ndarray) -> None:
        kets, times = self._kets[who, : len(sector.states)], self._now[who]
        images = [sector.jump(channel, kets, times) for channel in range(self._shared.channels)]
        rates = np.transpose([squared_norms(image) for _, image in images])
        cumulative = rates.cumsum(axis=1)
        draws = cumulative[:, -1] * [self._rngs[k].random() for k in who]
        # Where no jump is possible, the norm fell by an error of the step: none is chosen.
        chosen = (cumulative <= draws[:, None]).sum(axis=1)
        for channel in np.unique(chosen[chosen < len(images)]).tolist():
            (rows, image), own = images[channel], chosen == channel
            self._place(who[own], rows, image[own] / np.sqrt(rates[own, channel, None]))
            self.jumps += [(k, t, channel) for k, t in zip(who[own], times[own], strict=True)]
        self._restart_clocks(who)
