"""Which engine "auto" takes for a chain that the dense backend can still hold.

The dense backend's work is known beforehand. That of an MPDO follows its bond, which only the run
shows. So the MPDO starts, and gives way once its present pace would cost more than a dense run.
Work is counted, not timed, so the choice is the same on every machine.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from ..engines.base import Problem
from ..errors import InputError
from .request import Request

T = TypeVar("T")

# Up to here the dense backend finds its blocks within a second.
_LARGEST_RACED = 2**15
# An adaptive step of TEBD acts on each bond about ten times. A gate takes three products:
# the pair, its Gram matrix and the projection.
_PRODUCTS_PER_STEP = 10 * 3
# BLAS makes some 20 products in a nanosecond, and the dense kernel, which waits for memory, 1.4.
_BLAS_ADVANTAGE = 15.0
# A bond that grows as the cube of the time; steeper rises are stairs, and do not last.
_STEEPEST = 9.0


class _Outrun(Exception):
    pass


class _Referee:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._longest_step = problem, 0.0
        self._steps: list[tuple[float, float]] = []
        """The time gone by at the end of each step, and its work."""

    @functools.cached_property
    def _dense_work(self) -> float:
        from ..engines.dense.evolve.cost import predicted_work

        return predicted_work(self._problem)

    def _growth(self, left: float) -> float:
        """The mean work of the steps to come, over that of the last.

        It follows the power law of the last half of the way, for at most as far again.
        """
        (now, work), earlier = self._steps[-1], self._steps[(len(self._steps) - 1) // 2]
        if not (earlier[0] < now and earlier[1] < work and left > 0):
            return 1.0
        power, ahead = math.log(work / earlier[1]) / math.log(now / earlier[0]), min(left, now)
        last = (1 + ahead / now) ** min(power, _STEEPEST)
        rising = (last * (now + ahead) - now) / (min(power, _STEEPEST) + 1)
        return float((rising + last * (left - ahead)) / left)

    def __call__(self, t: float, dt: float, shapes: Sequence[Sequence[int]]) -> None:
        # A gate's matrix has the two outer sides, and its rank is the bond between them.
        splits = (math.prod(a) * b[1] * b[2] for a, b in itertools.pairwise(shapes))
        # An output time can cut a step to a sliver, which says nothing of the pace.
        self._longest_step, times = max(self._longest_step, dt), self._problem.times
        steps_left = max((times[-1] - t) / self._longest_step, float((times > t).sum()))
        self._steps.append((t - times[0], _PRODUCTS_PER_STEP * sum(splits) / _BLAS_ADVANTAGE))
        work = steps_left * self._steps[-1][1] * self._growth(times[-1] - t)
        # Less than one pass over the whole matrix is not worth finding the blocks for.
        if work > math.prod(self._problem.chain.dims) ** 2 and work > self._dense_work:
            raise _Outrun


def on_cheaper_engine(run: Callable[[Request], T], request: Request, given: Request) -> T:
    """``request`` is the ``given`` one with its sites in the best order for an MPDO."""
    problem = given.problem
    is_open = math.prod(problem.chain.dims) <= _LARGEST_RACED and not problem.dynamics.timeline
    if request.backend != "mpdo" or not is_open:
        return run(request)
    watched = dataclasses.replace(request.problem, after_step=_Referee(problem))
    try:
        return run(dataclasses.replace(request, problem=watched))
    except _Outrun:
        pass
    try:
        return run(dataclasses.replace(given, backend="dense"))
    except InputError:
        # This process has too little memory for it.
        return run(request)
