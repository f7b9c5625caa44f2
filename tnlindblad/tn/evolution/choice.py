"""From a method's settings to a stepper."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from ...methods import TDVP, TEBD, Method, Taylor, Truncation
from ...numerics import steps
from ..arrays import Product
from ..mps import MPS, relative_distance
from ..truncation.svd import UNLIMITED, TruncationRule
from .generator import Generator
from .measured_taylor import MeasuredTaylorStepper
from .stepping import Stepper
from .taylor import TaylorStepper
from .tdvp import TDVPStepper
from .tebd.choice import splitting_for
from .tebd.coupling_splitting import CouplingSplitting
from .tebd.stepper import CouplingStepper, TEBDStepper

# Up to these sizes, few long Taylor steps beat the many layers of TEBD and truncate less often.
_TINY_FOR_MANY_STATES = 2**5
_TINY = 2**10
# In units of the time in which a site changes: when cooling is first looked at, and for how long
# its errors count in full.
_FIRST_CHECK, _MEMORY = 50.0, 200.0


def cut_for(
    truncation: Truncation, keep_norm: bool = False, sensitivity: float = 1.0
) -> TruncationRule:
    return TruncationRule(
        truncation.cutoff, truncation.max_bond or UNLIMITED, keep_norm, sensitivity
    )


def mpo_tolerance(tol: float) -> float:
    """How far long-range couplings are compressed: well below the error allowed to a run."""
    return min(max(1e-3 * tol, 1e-13), 1e-7)


def make_stepper(
    generator: Generator,
    method: Method | None,
    cut: TruncationRule,
    error_rate: float,
    many_states: bool = False,
    is_cooling: bool = False,
) -> Stepper[MPS]:
    """``method=None`` takes TEBD where that pays: its cost per site is the same at any length."""
    assert method is None or isinstance(method, Taylor | TEBD | TDVP)
    dt = None if method is None else method.dt
    limit = _TINY_FOR_MANY_STATES if many_states else _TINY
    is_tiny = generator.schedule is None and math.prod(generator.dims) <= limit
    # A single site has nothing to split or to project.
    if len(generator.dims) > 1 and not (method is None and is_tiny):
        if isinstance(method, TDVP):
            return TDVPStepper(generator, cut, dt, error_rate)
        if not isinstance(method, Taylor) and (
            splitting := splitting_for(generator, bool(method), is_cooling)
        ):
            order = method.order if method else None
            kind = CouplingStepper if isinstance(splitting, CouplingSplitting) else TEBDStepper
            return kind(generator, cut, dt, error_rate, order, splitting)
        if method is None and cut.max_bond**2 < math.prod(generator.dims):
            return MeasuredTaylorStepper(generator, cut, None, error_rate, None, many_states)
    order = method.order if isinstance(method, Taylor) else None
    return TaylorStepper(generator, cut, dt, error_rate, order, many_states)


def imaginary_time_stepper(
    generator: Generator, method: Method | None, cut: TruncationRule, duration: float, tol: float
) -> Stepper[MPS]:
    """For preparing the state that ``method`` then moves in real time.

    A step chosen for real time says nothing about cooling, so this one always adapts. Whoever asks
    for TDVP gets it here too, as the series is slow on the long chains for which it is meant.
    """
    adaptive = TDVP() if isinstance(method, TDVP) else None
    if math.prod(generator.dims) <= _TINY:
        # At this size the digits are free, and every later value inherits the error.
        cut = dataclasses.replace(cut, cutoff=1e-4 * cut.cutoff)
    # Later cooling damps what earlier steps got wrong, so a long way needs no finer ones.
    remembered = min(duration, _MEMORY / (generator.local_norm(0) or math.inf) or duration)
    rate = steps.error_rate(tol, remembered)
    return make_stepper(generator, adaptive, cut, rate, is_cooling=True)


def without_constant(products: Sequence[Product]) -> list[Product]:
    """In imaginary time a multiple of the identity only scales, and could overflow."""
    return [product for product in products if product[1]]


def relax(stepper: Stepper[MPS], mps: MPS, duration: float, bearable: float = math.inf) -> None:
    """Step through imaginary time, after which only the direction of the MPS matters.

    It ends early once the cap has taken more than is ``bearable``, or once the MPS has stopped
    changing: if it went on as in the last half of its way, it would move by less than its error.
    """
    t, check = 0.0, _FIRST_CHECK / (stepper.generator.local_norm(0) or math.inf) or duration
    earlier, since = None, 0.0
    while t < duration and mps.budget.capped <= bearable:
        t = stepper.step_towards(mps, t, min(check, duration))
        if check <= t < duration:
            now = MPS.from_tensors(mps.numpy_tensors())
            now.log_norm = 0.0
            if earlier is not None:
                left = relative_distance(earlier, now) * (duration - t) / (t - since)
                if left <= max(mps.budget.step_error, mps.truncation_error(stepper.cut)):
                    mps.budget.step_error += left
                    break
            earlier, since, check = now, t, 2 * t
    mps.log_norm = 0.0
