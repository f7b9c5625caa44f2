"""GMRES on the blocks of a Lindbladian: its memory, one cycle, and where rounding ends it."""

from __future__ import annotations

import numpy as np

from tnlindblad._resources import free_memory, require_memory
from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.krylov import Linear, gmres

from ...base import Problem, Tick
from ..liouvillian.assembly import REMEDY, describe, refuse_hopeless
from .blocks import ChargeBlocks

_FEWEST_STEPS, _MOST_STEPS = 30, 500
_WORK_VECTORS = 16  # Held beside the Krylov space.
MOST_CYCLES = 40
ROUNDING = 2e-14  # A residual below this share of the norm of the Lindbladian is rounding.
USELESS = 0.1
"""A state that can be off by more is no answer."""


def charge_blocks(problem: Problem) -> ChargeBlocks:
    """Refused unless the solvers' vectors fit."""
    vectors = _FEWEST_STEPS + _WORK_VECTORS
    refuse_hopeless(problem.chain, 2 * vectors)
    blocks = ChargeBlocks(problem.dynamics.parts[0])
    require_memory(16 * vectors * blocks.diagonal().size, describe(problem.chain), REMEDY)
    return blocks


def gmres_cycle(apply: Linear, rhs: np.ndarray, reduction: float, tick: Tick) -> np.ndarray:
    """One cycle with real coefficients, which never mix Hermitian and anti-Hermitian parts."""

    def real_apply(vector: np.ndarray) -> np.ndarray:
        tick()
        return apply(vector.view(complex)).view(float)

    steps = _MOST_STEPS
    if steps * rhs.nbytes > 2**28:
        steps = min(steps, max(_FEWEST_STEPS, free_memory() // (2 * rhs.nbytes)))
    return gmres(real_apply, rhs.view(float), steps, reduction).view(complex)


def stuck() -> ConvergenceError:
    return ConvergenceError(
        "the slowest decay of this model is lost in the rounding of its fastest terms; eliminate "
        "the fast levels, or bring the rates closer together."
    )
