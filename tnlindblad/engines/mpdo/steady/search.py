"""Sweeps towards L rho = 0 at unit trace, with the bond raised in stages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.krylov import gmres
from tnlindblad.tn.dmrg.effective_operator import PairOperator
from tnlindblad.tn.dmrg.sweeps import relative_image
from tnlindblad.tn.truncation.svd import UNLIMITED, TruncationRule

from ...base import Problem, Tick
from .frame import (
    DAMPING,
    PATIENCE,
    Frame,
    Tensors,
    finest_cutoff,
    first_bond,
    has_stalled,
    local_means,
    mean_change,
    next_bond,
    unit_trace,
)

_FIRST_STEPS, _MOST_STEPS = 30, 480
_SMALL_PROBLEM = 1100  # Up to this many entries, a pair is always solved in double precision.
_MOST_SWEEPS = 300
# The largest change of a two-site tensor in one step, over its norm.
_LONGEST_STEP = 0.3
_LARGE_BOND = 96  # From here on, an uncapped bond grows only while that lowers the residual.
_NEGLIGIBLE = 1e-3  # Singular values below this share of the present error are noise.
# Below this residual the damping rises by this factor: large bonds hold modes that leak little.
_FINE_RESIDUAL, _FINE_DAMPING = 1e-4, 1.7
# The largest depolarising rate that the damping may cause, over the model's frequency.
_MOST_NOISE = 1.5
_STALLS_ALLOWED = 4
# A run held back by truncation has settled if single-site values wander by less than this.
_SETTLED = 0.02
_LARGEST_RESIDUAL = 0.1
# The error that a residual of tol may stand for, over tol.
ERROR_PER_RESIDUAL = 100
# Below this share of the jump rate, a slow mode hides behind what a rough local solution leaves.
_SLOW = 1e-4


@dataclass(frozen=True, eq=False)
class Iterate:
    tensors: Tensors
    """Of unit trace."""
    means: Tensors
    residual: float
    """In the frame of the sweeps, in units of the jump rate."""
    change: float = math.inf
    """The largest recent change of a single-site expectation value."""
    is_converged: bool = False

    @property
    def bond(self) -> int:
        return max(map(len, self.tensors))


class Search:
    """Iterating yields the state after each sweep; the last is the answer.

    It ends when ``tol`` is met, or when truncation binds and the state has stopped changing.
    """

    def __init__(
        self, problem: Problem, frame: Frame, rate: float, tick: Tick, start: Tensors
    ) -> None:
        self._frame, self._rate, self._tol, self._tick = frame, rate, problem.tol, tick
        self._truncation, self._start = problem.truncation, start
        self._cap = problem.truncation.max_bond or UNLIMITED
        self._bond = min(self._cap, max(first_bond(problem.chain.dims), *map(len, start)))
        self._slow = frame.scales.slowest / rate
        tight = max(ERROR_PER_RESIDUAL * self._slow * problem.tol, frame.rounding / rate)
        self._enough = min(problem.tol, tight)
        self._still = max(10 * problem.tol, 1e-13, frame.rounding / frame.scales.slowest)
        self._steps, self._caution, self._goal = _FIRST_STEPS, 1.0, self._enough
        self.sweeps = 0

    def _solve(self, operator: PairOperator, pair: np.ndarray) -> np.ndarray:
        """One step of defect correction, which leaves entry 0, the trace, as it is.

        The neighbours are inexact too, so a rough solution in single precision does as well as an
        exact one until the sweeps stall.
        """
        defect = -operator.exact(pair)
        defect[0] = 0
        size = float(np.linalg.norm(defect))
        if size <= 1e-16 * self._frame.frequency * np.linalg.norm(pair):
            return pair
        is_rough = self._steps == _FIRST_STEPS and self._slow >= _SLOW
        dtype = np.dtype(np.float32 if is_rough and len(pair) > _SMALL_PROBLEM else float)
        quick, frequency = operator.quick(dtype, self._frame.frequency), self._frame.frequency

        def apply(vector: np.ndarray) -> np.ndarray:
            image = quick(vector)
            image[0] = 0
            return image

        reduction = 0.1 * (_FIRST_STEPS / self._steps) ** 2
        steps = self._steps
        if self._slow < _SLOW and size < _SLOW * self._rate * np.linalg.norm(pair):
            # What is left of the defect must be less than a slow mode's share of it.
            steps = max(steps, _MOST_STEPS // 2)
            reduction = min(reduction, 1e-2 * self._slow * self._rate / size)
        correction = gmres(apply, (defect / size).astype(dtype), steps, reduction)
        correction = size / frequency * correction.astype(float)
        # Far from the answer the neighbours' bases are wrong, and a full step overshoots.
        reach = np.linalg.norm(correction) / np.linalg.norm(pair)
        return np.asarray(pair + correction / max(1.0, reach / _LONGEST_STEP))

    def _swept(self, old: Iterate) -> tuple[Iterate | None, bool]:
        """The next state, unless the sweep broke down, and whether truncation limits it."""
        frame, rate = self._frame, self._rate
        finest = finest_cutoff(self._truncation, self._goal * min(1.0, rate / frame.frequency))
        # Singular values far below the present error are noise, which would fill the bond.
        noise = min(_NEGLIGIBLE * old.residual * rate / frame.frequency, 1e-5) ** 2
        cut = TruncationRule(max(finest, noise), self._bond)
        # Errors anywhere on the chain leak, and at fixed trace their damping acts everywhere as
        # depolarising noise. Unchecked, that would hold a poor state near infinite temperature.
        squared = (old.residual * rate / frame.frequency) ** 2
        damping = self._caution * DAMPING / (1 + DAMPING * squared / _MOST_NOISE)
        damping *= 1 + (_FINE_DAMPING - 1) / (1 + squared / _FINE_RESIDUAL**2)
        swept = frame.sweep(old.tensors, old.means, self._solve, cut, damping)
        self.sweeps += 1
        self._tick()
        if (tensors := unit_trace(swept.tensors)) is None:
            return None, True
        residual = math.hypot(swept.spread, abs(swept.mean)) / rate
        if residual * rate < 1e-5 * frame.frequency or residual <= self._tol:
            residual = relative_image(frame.mpo, tensors) / rate
        means = local_means(tensors)
        change = mean_change(old.means, means)
        # A small residual says little while a slow mode is still draining.
        is_converged = residual <= self._enough and change <= self._still
        return Iterate(tensors, means, residual, change, is_converged), swept.is_capped

    def __iter__(self) -> Iterator[Iterate]:
        residual = relative_image(self._frame.mpo, self._start) / self._rate
        present = Iterate(self._start, local_means(self._start), residual)
        stage: list[Iterate] = []
        stalls, bests, has_met_cap = 0, [], False
        while self.sweeps < _MOST_SWEEPS and stalls <= _STALLS_ALLOWED:
            following, is_capped = self._swept(present)
            if following is None or (len(stage) > 1 and _has_run_away(following, stage)):
                # Too small a space has unstable modes, which more damping or more bond removes.
                self._caution *= 1.5
                stalls += self._bond == self._cap
                self._bond = min(self._cap, next_bond(self._bond))
                present, stage = min(stage or [present], key=lambda state: state.residual), []
                continue
            present = following
            has_met_cap |= is_capped and self._bond == self._cap
            stage.append(present)
            yield present
            if present.is_converged:
                return
            if not has_stalled([state.residual for state in stage]):
                continue
            recent, stage = stage[-PATIENCE:], []
            if is_capped and self._bond < self._cap:
                # Without a cap, a state that no bond can hold would be chased for ever.
                bests.append(min(state.residual for state in recent))
                if self._cap == UNLIMITED and self._bond >= _LARGE_BOND and has_stalled(bests):
                    break
                self._bond = min(self._cap, next_bond(self._bond))
            elif (answer := self._settled(recent, has_met_cap)) is not None:
                yield answer
                return
            else:
                stalls += 1
                self._steps = min(_MOST_STEPS, 2 * self._steps)
                self._goal /= 10
                self._caution *= 1.5 if is_capped else 1.0
        remedy = "raise max_bond" if self._bond == self._cap else "ask for a larger tol"
        raise ConvergenceError(
            f"the steady state has not converged in {self.sweeps} sweeps: at bond {present.bond} "
            f"the residual is {present.residual:.1e} and single-site values still change by "
            f'{present.change:.1e} per sweep; {remedy}, or use backend="dense" if it fits.'
        )

    def _settled(self, recent: list[Iterate], is_capped: bool) -> Iterate | None:
        """The best of the recent states, if only truncation or rounding keeps it from ``tol``."""
        best = min(recent, key=lambda state: state.residual)
        relative = best.residual * self._rate / self._frame.frequency
        cutoff = finest_cutoff(self._truncation, 0.0)
        is_limited = is_capped or relative <= 30 * math.sqrt(len(best.tensors) * cutoff) + 1e-13
        # Before the cap is blamed, the local solver gets one chance to work harder.
        if is_capped and self._steps == _FIRST_STEPS:
            return None
        change = max(mean_change(best.means, state.means) for state in recent)
        if not is_limited or change > _SETTLED or best.residual > _LARGEST_RESIDUAL:
            return None
        return Iterate(best.tensors, best.means, best.residual, change)


def _has_run_away(state: Iterate, stage: list[Iterate]) -> bool:
    """Whether some site is far outside the set of density matrices, or the residual has leapt."""
    lengths = (np.linalg.norm(means) / math.sqrt(len(means) ** 0.5) for means in state.means)
    leapt = state.residual > 30 * min(old.residual for old in stage) and state.change > _SETTLED
    return leapt or not max(lengths) < 2
