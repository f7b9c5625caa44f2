"""From a method's settings to a stepper."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from ...methods import TDVP, TEBD, Method, Taylor, Truncation
from ...numerics import steps
from ..arrays import Product
from ..mps import MPS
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
    return make_stepper(generator, adaptive, cut, steps.error_rate(tol, duration), is_cooling=True)


def without_constant(products: Sequence[Product]) -> list[Product]:
    """In imaginary time a multiple of the identity only scales, and could overflow."""
    return [product for product in products if product[1]]


def relax(stepper: Stepper[MPS], mps: MPS, duration: float) -> None:
    """Step through imaginary time, after which only the direction of the MPS matters."""
    stepper.advance(mps, 0.0, duration)
    mps.log_norm = 0.0
