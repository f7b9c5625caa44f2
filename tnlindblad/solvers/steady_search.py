"""The search for a unique steady state, by whichever ways suit the model.

Sweeps are exact where the bond can hold the state, and quick where every site is near a bath. Under
a cap they lose what the bulk conserves, so a chain between distant baths is relaxed in time, and
swept only to see whether that gains digits.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..accuracy.rungs import Ascent
from ..accuracy.steady_ladder import SteadyLadder
from ..engines.base import Problem
from ..errors import ConvergenceError, InputError
from ..results.storage import Extras
from ..resume.steady_checkpoint import SteadyCheckpoint
from ..runs.selection import load_engine
from ..states.base import State
from ..states.neighbours import neighbour_values
from ..states.reordered import in_user_terms
from ..system.analysis.baths import Access, access_of
from ..system.analysis.scales import scales_of
from . import steady_route
from .steady_levels import on_occupied_levels

# Sweeps see two sites at once, and so feel a bath up to this many couplings away.
_NEAR = 2
# Gates on larger pairs of sites are not formed, and steps cannot bridge scales further apart.
_LARGEST_PAIR, _STIFFEST = 25, 1e4
# An error this far below the bias is beyond what a truncated evolution reaches with ease.
_FINE = 1e-4
_BOND_BEFORE_SWEEPS = 16
# The dense engine needs the more iterations, the more a site's levels differ in their rates.
_LARGEST_QUICK_SITE = 4
# Where neither an accuracy nor a cap says how far to go.
_USUAL_CEILING = 64
# Sweeps wander at first. If they then stay this many errors from the relaxed state, they are wrong.
_FREE_SWEEPS, _ASTRAY = 4, 3.0


@dataclasses.dataclass(eq=False)
class SteadySearch:
    problem: Problem
    backend: str
    rate: float
    accuracy: float | None
    """That wanted in the problem's operators."""
    norm: float
    """That of the largest of them."""
    check_unique: bool
    bar: Any
    checkpoint: SteadyCheckpoint | None
    judges_state: bool = False
    """Whether the accuracy also holds for any operator on two neighbours."""
    ladder: SteadyLadder | None = None

    def __post_init__(self) -> None:
        self._extras: Extras = self.checkpoint.extras if self.checkpoint else {}

    def _report(self, words: str, state: Callable[[], State]) -> None:
        self.bar.set_postfix_str(words, refresh=False)
        self.bar.update()
        if self.checkpoint is not None and self.checkpoint.is_due:
            order = self.problem.site_order
            self.checkpoint.save(
                lambda: (in_user_terms(state(), order), self.extras()), {"complete": False}
            )

    def extras(self) -> Extras:
        """What a later search can go on from."""
        order = self.problem.site_order
        main = {"main": {"site_order": np.array(order, np.int64)}} if order else {}
        return {**self._extras, **main, **(self.ladder.ascent.to_arrays() if self.ladder else {})}

    def _watch_ladder(self, ladder: SteadyLadder) -> None:
        top = ladder.top
        self.bar.unit = "span"
        self._report(f"bond {top.bond}, {top.unsettled:.0e} from rest", ladder.latest)

    def _swept(self, problem: Problem, check_unique: bool, guide: State | None) -> State | None:
        """With a ``guide``, they start from it and have to stay near it."""
        count, home = itertools.count(), guide and neighbour_values(guide)

        def watch(state: State, residual: float) -> None:
            self._extras = {**self._extras, "sweeps": state._arrays()}
            self.bar.unit = steady_route.PROGRESS_UNITS["mpdo"]
            self._report(f"bond {state.info['bond']}, residual {residual:.0e}", lambda: state)
            if guide is None or next(count) < _FREE_SWEEPS:
                return
            if abs(neighbour_values(state) - home).max() > _ASTRAY * guide.info["error"]:
                raise ConvergenceError("the sweeps have left the relaxed state.")

        start: Any = guide or problem.initial
        if "sweeps" in self._extras:
            start = load_engine("steady_state", "mpdo", "stored")(
                problem, self._extras["sweeps"], start
            )
        solve = load_engine("steady_state", "mpdo")
        slowest = guide.info["slowest_rate"] if guide else math.inf
        found: State | None = solve(
            dataclasses.replace(problem, initial=start), self.rate, watch, check_unique, slowest
        )
        return found

    def _tightened(self, problem: Problem, slowest: float) -> Problem:
        if self.accuracy is None:
            return problem
        tol = min(self.accuracy / self.norm, 0.1) * min(slowest / self.rate, 1) / 4
        return dataclasses.replace(problem, tol=max(tol, 1e-15))

    def _directly(self, problem: Problem) -> State | None:
        """By the dense engine or by sweeps."""
        engine = steady_route.engine_for("steady_state", self.backend, problem)
        is_whole = steady_route.is_uncompressed("steady_state", problem)
        is_quick = len(problem.chain) <= 2 or max(problem.chain.dims) <= _LARGEST_QUICK_SITE
        is_cut = problem.chain.dims != self.problem.chain.dims
        if engine == "mpdo" and not (is_whole and is_quick and (self.accuracy or is_cut)):
            slowest = scales_of(problem.dynamics.parts[0]).slowest
            state = self._swept(self._tightened(problem, slowest), self.check_unique, None)
            if state is None or not (is_whole and steady_route.has_tiny_values(problem, state)):
                return state
        finer = self._tightened(problem, 1e-2 * self.rate)
        finer = finer if finer.tol < problem.tol else problem
        found: State | None = load_engine("steady_state", "dense")(
            finer, self.rate, self.bar.update, self.check_unique
        )
        return found

    def _can_relax(self, access: Access) -> bool:
        problem, dims = self.problem, sorted(self.problem.chain.dims)
        return (
            self.backend == "mpdo"
            and len(dims) > 2
            and dims[-1] * dims[-2] <= _LARGEST_PAIR
            and not steady_route.is_uncompressed("steady_state", problem)
            and access.bias > 0
            and _STIFFEST * access.rate > scales_of(problem.dynamics.parts[0]).fastest
        )

    def _relaxed_state(self, ladder: SteadyLadder) -> State:
        state = ladder.state()
        residual = load_engine("steady_state", "mpdo", "residual_of")(self.problem, state)
        state.info["residual"] = residual / self.rate
        return state

    def _is_enough(self, state: State) -> bool:
        if self.accuracy is None:
            return bool(state.info["residual"] <= self.problem.tol)
        return bool(
            np.max(state.info.get("errors", state.info["error"] * self.norm)) <= self.accuracy
        )

    def _by_relaxation(self, access: Access, may_sweep: bool) -> State | None:
        problem, cap = self.problem, self.problem.truncation.max_bond
        if self.check_unique and load_engine("steady_state", "mpdo", "has_conserved_parity")(
            problem.dynamics.parts[0]
        ):
            return None
        goal = self.accuracy or problem.tol * self.norm
        ceiling = cap or (None if self.accuracy else _USUAL_CEILING)
        ascent = Ascent.from_arrays(self._extras, cap)
        self.ladder = ladder = SteadyLadder(
            problem, access, goal, self.judges_state, self.check_unique, self._watch_ladder, ascent
        )
        swept = None
        is_fine = self.accuracy is None or goal / self.norm < _FINE * access.bias
        if may_sweep and is_fine and not ladder.ascent.has_swept:
            ladder.climb(ceiling, _BOND_BEFORE_SWEEPS)
            if ladder.ascent.is_unique is False:
                return None
            guide = self._relaxed_state(ladder)
            if ladder.is_done and self._is_enough(guide):
                return guide
            with contextlib.suppress(ConvergenceError, InputError):
                swept = self._swept(self._tightened(problem, ladder.ascent.slowest), False, guide)
            if swept is not None:
                swept.info["unique"] = ladder.ascent.is_unique
                if self._is_enough(swept):
                    return swept
            ladder.ascent.has_swept = True
        ladder.climb(ceiling)
        if ladder.ascent.is_unique is False:
            return None
        relaxed = self._relaxed_state(ladder)
        return swept if swept and swept.info["error"] < relaxed.info["error"] else relaxed

    def run(self) -> State | None:
        """The steady state, or ``None`` if there are several."""
        problem = self.problem
        faintest = self.accuracy / self.norm / 100 if self.accuracy else problem.tol / 10
        if state := on_occupied_levels(problem, self.backend, faintest, self._directly):
            return state
        if self.backend == "dense" or not self._can_relax(access := access_of(problem.dynamics)):
            return self._directly(problem)
        if self.accuracy is not None or access.distance > _NEAR:
            return self._by_relaxation(access, True)
        if "ascent" not in self._extras:
            with contextlib.suppress(ConvergenceError):
                return self._directly(problem)
        return self._by_relaxation(access, False)
