"""A batch of trajectories, each at its own time.

Between jumps a ket obeys d|psi>/dt = -i h_eff |psi>, and its squared norm is the probability that
no jump has happened yet. It jumps when that falls to a threshold drawn beforehand. Within a step
the ket is a polynomial in time, which gives the moment of the jump and the values at output times.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.steps import SAME_TIME

from .sector import Sector, normalised, squared_norms

if TYPE_CHECKING:
    from .unraveller import DenseUnraveller

_ENTRIES_PER_STEP = 2**19  # Bounds the memory for the terms of kets that step together.
_OUTPUTS_AT_ONCE = 32  # Bounds that for the output times within one step.
_MOST_ITERATIONS = 100  # For the time of a jump; more than bisection alone would need.


class _Polynomials(NamedTuple):
    """The kets that step together, as functions of the fraction of their steps."""

    sector: Sector
    terms: np.ndarray
    order: int

    def at(self, owners: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        powers = np.vander(fractions, self.order + 1, increasing=True)
        return self.sector.sums(self.terms, owners, powers)

    def squared_norms_and_slopes(self, owners: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(owners), 2, self.order + 1))
        shares[:, 0] = np.vander(fractions, self.order + 1, increasing=True)
        shares[:, 1, 1:] = 2 * shares[:, 0, :-1] * np.arange(1, self.order + 1)
        both = self.sector.sums(self.terms, owners.repeat(2), shares.reshape(-1, self.order + 1))
        real = both.view(float).reshape(len(owners), 2, -1)
        return np.asarray((real @ real[:, 0, :, None])[:, :, 0].T)

    def beyond_order(self) -> np.ndarray:
        """For each ket, the norms of the terms that are left out, added up."""
        count, orders = self.terms.shape[:2]
        picked = np.eye(orders)[self.order + 1 :]
        owners = np.arange(count).repeat(len(picked))
        left_out = self.sector.sums(self.terms, owners, np.tile(picked, (count, 1)))
        return np.asarray(np.sqrt(squared_norms(left_out)).reshape(count, -1).sum(axis=1))


def _crossings(
    kets: _Polynomials, owners: np.ndarray, targets: np.ndarray, final: np.ndarray
) -> np.ndarray:
    """The fractions at which the squared norms fall from 1 to ``targets``, on the way to ``final``.

    Newton's method on the logarithm, which is nearly linear, kept inside a bracket.
    """
    low, high, rest = np.zeros(len(owners)), np.ones(len(owners)), np.arange(len(owners))
    found = np.log(targets) / np.log(np.maximum(final, 1e-300))
    for _ in range(_MOST_ITERATIONS):
        fractions = found[rest]
        norms, slopes = kets.squared_norms_and_slopes(owners[rest], fractions)
        excess = np.log(norms / targets[rest])
        low, high = np.where(excess > 0, fractions, low), np.where(excess > 0, high, fractions)
        newton = fractions - excess * norms / slopes
        is_inside = (low <= newton) & (newton <= high)
        found[rest] = np.where(is_inside, newton, (low + high) / 2)
        # Newton's method squares the error, so a last change of 1e-8 leaves only rounding.
        is_moving = np.abs(found[rest] - fractions) > np.where(is_inside, 1e-8, 1e-15)
        if not is_moving.any():
            break
        rest, low, high = rest[is_moving], low[is_moving], high[is_moving]
    return found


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
            inside, own = np.flatnonzero(shared.labels[rows] == label), labels == label
            self._kets[who[own, None], shared.ranks[rows[inside]]] = kets[own].take(inside, axis=1)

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
        extra = 2 if plan.error is None else 0
        passage = _Polynomials(sector, sector.expand(kets, weights, plan.order + extra), plan.order)
        errors = passage.beyond_order() if plan.error is None else np.full(len(who), plan.error)

        fractions = np.ones(len(who))
        kets = passage.at(np.arange(len(who)), fractions)
        norms = squared_norms(kets)
        if not (np.isfinite(norms).all() and steps.all()):
            raise ConvergenceError(
                f"a trajectory has broken down near t = {starts[0]:g}; use a smaller dt, or leave "
                "it at None."
            )
        jumps = self._survival[who] * norms < self._threshold[who]
        if jumps.any():
            owners = np.flatnonzero(jumps)
            targets = (self._threshold[who] / self._survival[who])[jumps]
            fractions[jumps] = _crossings(passage, owners, targets, norms[jumps])
            kets[jumps] = passage.at(owners, fractions[jumps])
            ends[jumps] = np.minimum(starts + fractions * steps, ends)[jumps]
            norms = squared_norms(kets)
        self._error[who] += 2 * errors * fractions ** (plan.order + 1) / np.sqrt(norms)
        self._observe(passage, who, steps, ends)
        self._kets[who, :size] = normalised(kets, norms)
        self._now[who] = ends
        self._survival[who] *= norms
        if len(jumpers := who[jumps & (ends < self._times[-1])]):
            self._jump(sector, jumpers)

    def _observe(
        self, passage: _Polynomials, who: np.ndarray, steps: np.ndarray, ends: np.ndarray
    ) -> None:
        times = self._times
        firsts, lasts = self._next[who], times.searchsorted(ends, "right")
        most = (lasts - firsts).max()
        for done in range(0, most, _OUTPUTS_AT_ONCE):
            outputs = firsts[:, None] + np.arange(done, min(done + _OUTPUTS_AT_ONCE, most))
            is_due = outputs < lasts[:, None]
            owners, due = np.ascontiguousarray(is_due.nonzero()[0]), outputs[is_due]
            kets = passage.at(owners, (times[due] - self._now[who[owners]]) / steps[owners])
            self._record(passage.sector, who[owners], due, normalised(kets, squared_norms(kets)))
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
            self._place(who[own], rows, normalised(image[own], rates[own, channel]))
            self.jumps += [(k, t, channel) for k, t in zip(who[own], times[own], strict=True)]
        self._restart_clocks(who)
