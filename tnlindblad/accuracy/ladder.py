"""Accuracy on request: ever finer runs, until the last one's estimate is small enough.

The bonds form a geometric series, so all rungs together cost a small multiple of the last. Errors
fall in stairs, and two rungs on one stair agree by chance, so each is compared with two below it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from ..engines.base import Problem
from ..errors import ConvergenceError, InputError, OutOfMemoryError
from ..methods import Truncation
from ..runs.time_loop import TimeLoop
from ..tn.truncation.svd import EXACT, GRAM_CUTOFF
from .convergence import ConvergenceStudy
from .estimate import least_error
from .verdict import DEFAULT_TOL, ErrorSources

_FIRST_BOND, _FIRST_KRAUS = 8, 4
# A rung's bond over that of the one below. Half again about doubles the cost. Much less would
# leave both on one stair, and skipping more than one would lean too hard on their accounts.
_LEAST_GROWTH, _GROWTH, _MOST_GROWTH = 1.3, 1.5, 1.5**2
# From rung to rung the errors of cutoff and steps fall about threefold, as that of the bond does.
_CUTOFF_FALL, _TOL_FALL = 10.0, 4.0
# A source of error below this share of the accuracy is not worth the cost of lowering it.
_NEGLIGIBLE = 0.03
_FINEST_TOL = 1e-14
# An estimate can be a third of the error, which must then be within half again of the accuracy.
_MARGIN = 0.5
_MOST_BREAKDOWNS = 4


def next_cap(cap: int, ceiling: int | None, growth: float) -> int:
    """The ceiling itself, rather than a rung so near it that the two would be alike."""
    following = math.ceil(cap * growth)
    return ceiling if ceiling and following * math.sqrt(_LEAST_GROWTH) > ceiling else following


def _growth_for(excess: float, run: TimeLoop, below: TimeLoop) -> float:
    """The growth that lowers the error by this factor, if the last two accounts show its law."""
    (high, error), (low, earlier) = (
        (r.reports[-1]["bond"], r.reports[-1]["truncation_error"]) for r in (run, below)
    )
    if not (high > low and earlier > error > 0):
        return _GROWTH
    power = math.log(high / low) / math.log(earlier / error)
    # An aim that falls just short would cost a whole further rung.
    wanted = math.exp(min(power * math.log(_LEAST_GROWTH * excess), 1.0))
    return min(max(wanted, _LEAST_GROWTH), _MOST_GROWTH)


def first_cap(usual: int, ceiling: int | None) -> int:
    return usual if ceiling is None else max(1, min(usual, int(ceiling / _GROWTH**2)))


class Ladder:
    """The settings of each rung. A cutoff, tol, step or weight that the user gave is obeyed."""

    def __init__(self, asked: Problem, backend: str, accuracy: float, norm: float) -> None:
        """``norm`` is that of the largest observable."""
        self._asked, self._backend = asked, backend
        self._aim = min(accuracy / (norm or 1.0), 0.1)
        self._picks_cutoff = asked.truncation.cutoff == Truncation().cutoff
        self._picks_tol = asked.tol == DEFAULT_TOL

    def first(self) -> Problem:
        asked, truncation = self._asked, self._asked.truncation
        if self._backend == "dense":
            tol = min(asked.tol if not self._picks_tol else 1.0, max(self._aim / 10, _FINEST_TOL))
            return dataclasses.replace(asked, tol=tol)
        # Some hundred cuts of a bond add up to ten times the amplitude of one, on the third rung.
        cutoff = max(self._aim**2 / 10, EXACT.cutoff * _CUTOFF_FALL**2)
        truncation = dataclasses.replace(
            truncation,
            cutoff=cutoff if self._picks_cutoff else truncation.cutoff,
            max_bond=first_cap(_FIRST_BOND, truncation.max_bond),
        )
        if self._backend == "lpdo":
            kraus = first_cap(max(_FIRST_KRAUS, *asked.chain.dims), truncation.max_kraus)
            truncation = dataclasses.replace(truncation, max_kraus=kraus)
        tol = max(4 * self._aim, _FINEST_TOL * _TOL_FALL**2) if self._picks_tol else asked.tol
        return dataclasses.replace(asked, truncation=truncation, tol=tol)

    def _finer_cutoff(self, cutoff: float, sources: ErrorSources) -> float:
        if not self._picks_cutoff:
            return cutoff
        # A cutoff that the Gram matrix cannot resolve takes the far slower SVD.
        is_foremost = sources.cutoff == max(sources)
        finest = EXACT.cutoff if is_foremost and cutoff <= GRAM_CUTOFF else GRAM_CUTOFF
        return min(cutoff, max(cutoff / _CUTOFF_FALL, finest))

    def finer(self, rung: Problem, sources: ErrorSources, growth: float = _GROWTH) -> Problem:
        """The next rung, given the account of this one."""
        ours, ceilings, tol = rung.truncation, self._asked.truncation, rung.tol
        if self._picks_tol and (tol > self._aim / 4 or sources.step > _NEGLIGIBLE * self._aim):
            tol = max(tol / _TOL_FALL, _FINEST_TOL)
        truncation = dataclasses.replace(
            ours,
            cutoff=self._finer_cutoff(ours.cutoff, sources),
            max_bond=ours.max_bond and next_cap(ours.max_bond, ceilings.max_bond, growth),
            max_kraus=ours.max_kraus and next_cap(ours.max_kraus, ceilings.max_kraus, _GROWTH),
        )
        return dataclasses.replace(rung, truncation=truncation, tol=tol)

    def can_improve(self, rung: Problem, report: Mapping[str, float]) -> bool:
        """Whether the settings that are still free cause a fair part of the error."""
        if self._backend == "dense":
            return False
        sources = ErrorSources.of(report, rung)
        following = self.finer(rung, sources)
        ours, theirs = rung.truncation, following.truncation
        # Rounding, or the LPDO's own limit, can keep the steps from following tol.
        follows_tol = sources.step < rung.tol and getattr(rung.method, "dt", None) is None
        is_free = (
            theirs.max_bond != ours.max_bond,
            theirs.max_kraus != ours.max_kraus,
            theirs.cutoff != ours.cutoff,
            following.tol != rung.tol and follows_tol,
        )
        return bool(np.dot(is_free, sources) > sum(sources) / 4)


def climb(study: ConvergenceStudy, ladder: Ladder, accuracy: float) -> None:
    """Leave the study with a finished run that is accurate enough, or as good as can be had."""
    breakdowns = 0

    def is_hopeless(report: Mapping[str, float]) -> bool:
        # The rest of such a run is only worth doing once a later one is to be compared with it.
        is_rough = least_error(study.sizes, report) > accuracy
        return is_rough and ladder.can_improve(study.main.problem, report)

    while True:
        run = study.main
        try:
            study.finish(run, unless=is_hopeless)
        except (OutOfMemoryError, InputError):
            # The input has passed on the first rung, so an engine now refuses only the size.
            if not study.step_down():
                raise
            break
        except ConvergenceError:
            # A bond or a step that is far too coarse can ruin a run, and spare the next.
            breakdowns += 1
            if breakdowns > _MOST_BREAKDOWNS or study.backend == "dense":
                raise
            study.replace_main(ladder.finer(run.problem, ErrorSources(1.0, 1.0, 1.0, 1.0)))
            continue
        report, growth = run.reports[-1], _GROWTH
        if study.backend == "dense":
            break
        if run.is_finished and study.can_compare():
            excess = study.own_error() / (_MARGIN * accuracy)
            if excess <= 1 or not ladder.can_improve(run.problem, report):
                break
            growth = _growth_for(excess, run, study.others[0])
        study.step_up(ladder.finer(run.problem, ErrorSources.of(report, run.problem), growth))
    study.finish_others()
    study.finish(study.main)
