"""A steady state by relaxation at ever finer resolutions, with an estimate for each value.

Each rung goes on from the one below, at half again its bond and with half its step error. The
estimate adds what is left of the relaxation to what the gaps between the rungs show.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._resources import blas_threads
from ..engines.base import Problem
from ..errors import ConvergenceError, InputError, OutOfMemoryError
from ..methods import Truncation
from ..runs.selection import load_engine
from ..states.base import State
from ..states.mpdo import MPDOState
from ..states.neighbours import negative_weight, probe_starts
from ..system.analysis.baths import Access
from ..tn.truncation.svd import GRAM_CUTOFF, UNLIMITED, TruncationRule
from .estimate import CALIBRATION, STAIR, Sizes
from .ladder import first_cap, next_cap
from .rungs import Ascent, Rung
from .settling import Settling, Visit

_FIRST_BOND, _GROWTH = 8, 1.5
# An error that falls as 1 / bond is so many times the gap to the rung below, and to the next.
_GAP_FACTORS = (1 / (_GROWTH - 1), 1 / (_GROWTH**2 - 1))
# Steps amount to a relative change of the Lindbladian: this range on the first rung, and at least.
_FIRST_STEPS, _FINEST_STEPS = (1e-4, 1e-3), 1e-11
_STEP_FALL, _MOST_STEP_FALL = 2.0, 30.0
# In units of the time in which a site changes: enough to outweigh the cost of an extrapolation.
_FIRST_SPAN = 24.0
_MOST_VISITS, _LONGEST_SPAN = 80, 2**7
# A rung has settled when what is left is this share of the goal, or of its gap to the one below.
_SHARE_OF_GOAL, _SHARE_OF_GAP = 0.4, 0.2
# A nudge stands this far out of the noise, and has been forgotten once this share of it is left.
_NUDGE, _LARGEST_NUDGE, _FORGOTTEN = 10.0, 0.1, 0.3
# A state that stays rough is one of strong, coherent waves. Full weights would hide them, and
# extrapolation needs spans over which they average out.
_MILD, _ROUGH_SPAN = 0.4, 10.0
_CUTOFF_FALL, _GRADED_CUTOFF, _FINEST_CUTOFF = 100.0, 1e-16, 1e-28
_MOST_BREAKDOWNS, _PATIENCE = 3, 3


class SteadyLadder:
    def __init__(
        self,
        problem: Problem,
        access: Access,
        goal: float,
        judges_state: bool,
        check_unique: bool,
        watch: Callable[[SteadyLadder], None],
        ascent: Ascent | None = None,
    ) -> None:
        """``goal`` is the error wanted in the operators, and if it ``judges_state``, in any two
        neighbours too. ``watch`` is called after each span.
        """
        self._judged = slice(None if judges_state else -1)
        self._problem, self._goal, self._watch = problem, goal, watch
        self._check_unique, self._bias = check_unique, access.bias
        # Where the identity dominates, a Gram matrix is graded, and resolves down to rounding.
        self._gram_cutoff = max(GRAM_CUTOFF * access.bias**2, _GRADED_CUTOFF)
        self._engine = load_engine("steady_state", "mpdo", "Relaxation")(problem)
        self._sizes, self._starts = Sizes(problem), probe_starts(problem.chain.dims)
        self._aim = goal / (self._sizes.norms[self._judged].max() or 1.0)
        frequency = self._engine.frequency
        self._first_span = max(_FIRST_SPAN / frequency, access.crossing_time / 5)
        self._diffusion_time = 4 * access.distance * access.crossing_time
        first = Rung(
            first_cap(_FIRST_BOND, problem.truncation.max_bond),
            self._first_cutoff(),
            float(np.clip(_SHARE_OF_GAP * self._aim / self._bias, *_FIRST_STEPS)) * frequency,
            self._engine.start(),
        )
        slowest = min(access.rate, 1 / self._first_span)
        if isinstance(problem.initial, MPDOState) and self._diffusion_time:
            # A good guess barely moves, and so would hide the slow modes in which it is wrong.
            slowest = min(slowest, 1 / self._diffusion_time)
        self._broken_bond, self._has_kept_a_nudge = 0, False
        self.ascent = ascent or Ascent(self._first_span, slowest, [first])

    @property
    def top(self) -> Rung:
        return self.ascent.rungs[-1]

    def _readings(self, tensors: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [self._engine.probes(tensors), self._engine.values(tensors).view(float)]
        )

    def _by_entry(self, differences: np.ndarray) -> np.ndarray:
        """From differences in the readings to errors of the entries of ``Sizes``."""
        probes, values = np.split(abs(differences), [self._starts[-1]])
        values = np.hypot(values[::2], values[1::2])
        # A steady state's errors spread along the chain, so no value is safe by its place alone.
        near = CALIBRATION.neighbourhood * probes.max() * self._sizes.norms[:-1]
        return np.append(np.maximum(values, near), probes.max())

    def _first_cutoff(self) -> float:
        if (given := self._problem.truncation.cutoff) != Truncation().cutoff:
            return given
        # It refers to the identity, beside which a weak bias leaves only faint correlations.
        return min(self._gram_cutoff, max((1e-4 * self._bias) ** 2, _FINEST_CUTOFF))

    def _visits(self, rung: Rung, tensors: Sequence[np.ndarray]) -> Iterator[Settling]:
        """Relax from these tensors, and keep the rung up to date."""
        ascent, engine = self.ascent, self._engine
        cut = TruncationRule(rung.cutoff, rung.bond, gram_cutoff=self._gram_cutoff)
        engine.use(cut, rung.step_rate, ascent.weight_power)
        settling, clock = Settling(self._starts[-1], ascent.slowest), 0.0
        for _ in range(_MOST_VISITS):
            before, span = self._readings(tensors), ascent.span
            rung.tensors, account = engine.advance(tensors, span)
            readings = self._readings(rung.tensors)
            if not abs(readings[: self._starts[-1]]).max() < 2 * max(self._sizes.dims):
                raise ConvergenceError(
                    f"the state has broken down at bond {rung.bond}; raise max_bond."
                )
            rung.capped, rung.dropped = (loss / math.sqrt(span) for loss in account[:2])
            rung.step_error, loss = account.step_rate, rung.capped + rung.dropped
            settling.add(Visit(rung.tensors, readings, readings - before, span, clock + span, loss))
            ascent.time, ascent.slowest = ascent.time + span, settling.slowest
            yield settling
            if settling.wants_longer_spans and span < _LONGEST_SPAN * self._first_span:
                ascent.span *= 2
            shares, visits = settling.extrapolation()
            clock = float(shares @ [visit.clock for visit in visits])
            states = [visit.tensors for visit in visits]
            tensors = engine.combined(shares, states) if visits[1:] else states[0]

    def _settle(self) -> None:
        *others, rung = self.ascent.rungs
        below = self._readings(others[-1].tensors) if others else None
        began = self.ascent.time
        for settling in self._visits(rung, rung.tensors):
            last = settling.visits[-1]
            drift, wander = self._by_entry(settling.drift()), self._by_entry(settling.wander())
            rung.distances = np.maximum(drift, wander)
            rung.unsettled = float(rung.distances[-1])
            self._watch(self)
            gap = (
                0.0 if below is None else self._by_entry(last.readings - below)[self._judged].max()
            )
            enough = max(_SHARE_OF_GOAL * self._goal, _SHARE_OF_GAP * gap * (not self._is_rough))
            # Large waves can hide a slow front, so a rough state gets the time to diffuse.
            is_early = bool(others) and self.ascent.time - began < self._diffusion_time
            is_noise = settling.is_noise and not (self._is_rough and is_early)
            is_enough = rung.distances[self._judged].max() <= enough
            is_finer_than_steps = rung.unsettled <= self._stepping(rung) > self._aim
            if settling.visits[2:] and (is_enough or is_noise or is_finer_than_steps):
                break
        else:
            self.ascent.is_restless = True
            return
        rung.is_finished = True

    @property
    def _is_rough(self) -> bool:
        return _NUDGE * self.top.unsettled > _LARGEST_NUDGE

    @property
    def _wants_nudge(self) -> bool:
        is_open = self._check_unique and self.ascent.is_unique is None
        return is_open and not (self.ascent.is_restless or self._is_rough)

    def _forgets_a_nudge(self) -> bool | None:
        """Whether a state beside the present one comes back. That also shows the slowest mode.

        ``None`` leaves it to the next rung.
        """
        top, engine = self.top, self._engine
        size = max(_NUDGE * top.unsettled, _LARGEST_NUDGE * self._bias)
        start = engine.nudged(top.tensors, size)
        rough = Rung(top.bond, top.cutoff, _FIRST_STEPS[1] * engine.frequency, start)
        # Truncation has fixed points of its own, as far apart as its losses add up to.
        blur = top.capped * math.sqrt(engine.frequency) / self.ascent.slowest
        times, distances = [self.ascent.time], [size]
        for settling in self._visits(rough, start):
            self._watch(self)
            times.append(self.ascent.time)
            distances.append(distance := engine.distance(rough.tensors, top.tensors))
            if distance < _FORGOTTEN * size:
                return True
            # The drift trusts the slowest rate known so far, and the nudge may have found a slower.
            halfway = np.interp((times[0] + times[-1]) / 2, times, distances)
            is_still = settling.drift()[: self._starts[-1]].max() < _FORGOTTEN * size / _NUDGE
            if settling.has_stalled and is_still and halfway - distance < distance / _NUDGE:
                is_sure, self._has_kept_a_nudge = distance > blur or self._has_kept_a_nudge, True
                return False if is_sure else None
        return None

    def _stepping(self, rung: Rung) -> float:
        return self._bias * rung.step_error / self._engine.frequency

    def _account(self, rung: Rung) -> float:
        """The rough error in the time in which a site changes."""
        frequency = self._engine.frequency
        stepping = CALIBRATION.step * self._stepping(rung)
        return (rung.capped + rung.dropped) / math.sqrt(frequency) + stepping + 1e-300

    def _cutoff_error(self) -> float:
        """What the cutoff takes is much the same in every step, and adds up until it decays."""
        aligned = self.top.dropped * math.sqrt(self._engine.frequency) / self.ascent.slowest
        return CALIBRATION.truncation_floor * aligned

    def errors(self) -> np.ndarray:
        """For each entry of ``Sizes``. Alone, a rung can be wholly wrong."""
        *others, top = self.ascent.rungs
        norms = self._sizes.norms
        is_in_doubt = self.ascent.is_restless or self.ascent.is_unique is False
        if not others or is_in_doubt or self._broken_bond:
            return 2 * norms
        readings, measured = self._readings(top.tensors), np.zeros(len(norms))
        for other, factor in zip(others[::-1], _GAP_FACTORS, strict=False):
            share = min(STAIR * self._account(top) / self._account(other), 1.0)
            gap = self._by_entry(readings - self._readings(other.tensors))
            measured = np.maximum(measured, factor * share * gap)
        distances = norms * top.unsettled if top.distances is None else top.distances
        distances = distances * (_NUDGE if self._is_rough else 1)
        negative = negative_weight(readings[: self._starts[-1]], self._sizes.dims)
        floor = max(self._cutoff_error(), negative)
        return np.asarray(np.minimum(measured + distances + floor * norms, 2 * norms))

    def _following(self, ceiling: int | None) -> Rung | None:
        top, frequency = self.top, self._engine.frequency
        growth = _GROWTH ** (1 + self._is_rough)
        bond = next_cap(top.bond, ceiling, growth) if top.capped else top.bond
        has_others = len(self.ascent.rungs) > 1
        is_finest = top.step_error < _FINEST_STEPS * frequency
        if has_others and (bond == top.bond if top.capped else is_finest):
            return None
        # Steps are worth refining quickly only as far as they are what is left.
        rest = max(_SHARE_OF_GAP * self._aim, top.capped / math.sqrt(self.ascent.slowest))
        fall = min(max(_STEP_FALL, self._stepping(top) / rest), _MOST_STEP_FALL)
        cutoff = top.cutoff
        # A cutoff that the Gram matrix cannot resolve takes the far slower SVD.
        is_notable = top.dropped > top.capped and self._cutoff_error() > _SHARE_OF_GOAL * self._aim
        if is_notable and self._problem.truncation.cutoff == Truncation().cutoff:
            cutoff = max(cutoff / _CUTOFF_FALL, _FINEST_CUTOFF)
        elif is_notable and has_others and not top.capped:
            return None
        return Rung(
            bond, cutoff, min(top.step_rate, top.step_error or math.inf) / fall, top.tensors
        )

    @property
    def is_done(self) -> bool:
        is_sure = self.ascent.is_unique or not self._check_unique
        # Errors fall in stairs, and two rungs on one stair agree by chance.
        is_sure = is_sure and (len(self.ascent.rungs) > 2 or not self.top.capped)
        return bool(
            is_sure and self.top.is_finished and self.errors()[self._judged].max() <= self._goal
        )

    def climb(self, ceiling: int | None, pause_at: int = UNLIMITED) -> None:
        """Until the goal or the ceiling is met, or a rung has the bond to ``pause_at``."""
        rungs, breakdowns, self._broken_bond = self.ascent.rungs, 0, 0
        uncapped: list[float] = []
        with blas_threads(1):
            while True:
                try:
                    if not (self.top.is_finished or self.ascent.is_restless):
                        self._settle()
                    if self._wants_nudge:
                        self.ascent.is_unique = self._forgets_a_nudge()
                except (OutOfMemoryError, InputError):
                    if len(rungs) == 1:
                        raise
                    rungs.pop()
                    return
                except ConvergenceError:
                    breakdowns += 1
                    bond = next_cap(self.top.bond, ceiling, _GROWTH)
                    if breakdowns > _MOST_BREAKDOWNS or bond == self.top.bond:
                        if len(rungs) == 1:
                            raise
                        self._broken_bond = rungs.pop().bond
                        return
                    start = rungs[-2].tensors if rungs[1:] else self._engine.start()
                    rungs[-1] = Rung(bond, self.top.cutoff, self.top.step_rate / _STEP_FALL, start)
                    continue
                is_paused = rungs[1:] and (self.top.bond >= pause_at or not self.top.capped)
                is_hopeless = self.ascent.is_restless or self.ascent.is_unique is False
                uncapped = [] if self.top.capped else [*uncapped, self.errors()[self._judged].max()]
                is_hopeless |= (
                    len(uncapped) > _PATIENCE and uncapped[-1] > uncapped[-1 - _PATIENCE] / 2
                )
                if self.is_done or is_hopeless or (is_paused and pause_at < UNLIMITED):
                    return
                if (following := self._following(ceiling)) is None:
                    return
                if self._is_rough:
                    self.ascent.weight_power = _MILD
                    self.ascent.span = max(self.ascent.span, _ROUGH_SPAN * self._first_span)
                rungs[:] = [*rungs[-2:], following]

    def latest(self) -> State:
        state: State = self._engine.state(self.top.tensors)
        return state

    def state(self) -> State:
        """With the errors of the operators as ``info["errors"]``."""
        state, errors, ascent = self.latest(), self.errors(), self.ascent
        details: dict[str, Any] = {
            "method": "relaxation",
            "error": float(errors[-1]),
            "errors": errors[:-1],
            "change": self.top.unsettled,
            "discarded": self.top.capped**2 * len(state.chain) / self._engine.frequency,
            "slowest_rate": ascent.slowest,
            "time": ascent.time,
            "unique": ascent.is_unique,
            "restless": ascent.is_restless,
        }
        state.info |= details | ({"broken_bond": self._broken_bond} if self._broken_bond else {})
        return state
