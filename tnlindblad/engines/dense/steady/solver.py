"""Steady states by GMRES, preconditioned with the exact evolution between jumps.

The preconditioned operator takes the state just after one jump to the state just after the next.
That map forgets its past within some tens of jumps, whatever the size of the Hilbert space.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.steps import EPSILON
from tnlindblad.states.base import State
from tnlindblad.states.blocks import Layout
from tnlindblad.states.dense import state_in_blocks
from tnlindblad.system.analysis.scales import evened, scales_of

from ...base import Problem, Tick
from .average import relax
from .balance import balanced_state
from .blocks import ChargeBlocks, ChargeSector
from .gmres import MOST_CYCLES, ROUNDING, USELESS, charge_blocks, gmres_cycle, stuck
from .stiff import factorised_state

__all__ = ["iterated", "relax", "solve"]

# What is left, per component, of a random start once no second steady state can hide in it.
_VANISHED = 1e-6


class _Solution(NamedTuple):
    vector: np.ndarray
    error: float
    """In the Frobenius norm."""
    slowest: float
    """About the least rate of a mode."""


def _relative(sector: ChargeSector, vector: np.ndarray) -> float:
    return float(np.linalg.norm(sector.apply(vector)) / (np.linalg.norm(vector) or 1.0))


def iterated(
    sector: ChargeSector, rate: float, tol: float, tick: Tick, check_unique: bool
) -> _Solution | None:
    """The steady state, or ``None`` if there seem to be several.

    A random traceless Hermitian matrix rides along for free as the imaginary part. It is driven to
    zero if the steady state is unique, and otherwise to a difference of two of them. Its decay
    also shows that the slowest mode has gone, which a small residual alone would not, and what is
    left of it shows how large an error goes with a residual.
    """
    blocks = sector.blocks
    waiting = sector.between_jumps(0.0, rate)
    identity = sector.join([np.eye(len(states)) for states in blocks.basis])
    state = sector.hermitian(waiting(identity))
    noise = np.random.default_rng(0).normal(size=2 * sector.size).view(complex)
    probe = sector.hermitian(noise)
    rounding = ROUNDING * blocks.norm
    left, residual, slowest = math.sqrt(sector.size), math.inf, rate
    for _ in range(MOST_CYCLES):
        state /= np.vdot(identity, state).real
        probe -= np.vdot(identity, probe).real * state
        length = np.linalg.norm(state)
        both = state / length + 1j * probe / (np.linalg.norm(probe) or 1.0)
        image = sector.apply(both)
        target = min(1e-3 * tol * rate, 1e-11 * rate) + rounding / 10
        reduction = min(1e-4, target / (np.linalg.norm(image) or 1.0))
        if np.linalg.norm(image) > rounding / 10:
            both -= waiting(gmres_cycle(lambda v: sector.apply(waiting(v)), image, reduction, tick))
        state, probe = sector.hermitian(both), sector.hermitian(-1j * both)
        state /= np.vdot(identity, state).real
        probe -= np.vdot(identity, probe).real * state
        shrinkage = float(np.linalg.norm(probe))
        left *= shrinkage
        previous, residual = residual, _relative(sector, state)
        decay = _relative(sector, probe) if shrinkage > EPSILON else rate
        slowest = min(slowest, max(decay, EPSILON * blocks.norm))
        if left > _VANISHED:
            if not (shrinkage > 0.5 and decay <= rounding):
                continue
            if check_unique:
                return None
        probe = 0 * probe
        if residual <= tol * rate or previous / 2 < residual <= rounding:
            error = max(residual, EPSILON * blocks.norm) / slowest * float(np.linalg.norm(state))
            return _Solution(state, error, slowest)
    raise stuck()


def _solution(
    problem: Problem, sector: ChargeSector, rate: float, tick: Tick, check_unique: bool
) -> _Solution | None:
    """GMRES judges every mode by the fastest rate. Where that is too coarse, LU takes over."""
    part, found = problem.dynamics.parts[0], None
    try:
        found = iterated(sector, rate, problem.tol, tick, check_unique)
        if found is None and not scales_of(part).may_hide_decay:
            return None
    except ConvergenceError:
        pass
    if found is not None and found.error <= max(problem.tol, ROUNDING / _VANISHED):
        return found
    if found is None or found.error > USELESS:
        even = ChargeBlocks(evened(part)).diagonal()
        if iterated(even, 1.0, problem.tol, tick, True) is None:
            # Whoever skips the check gets one of the steady states.
            return None if check_unique or found is None else found._replace(error=USELESS)
    direct = factorised_state(sector)
    if direct is not None and direct[1] < (found.error if found else math.inf):
        slowest = found.slowest if found else scales_of(part).slowest
        found = _Solution(sector.hermitian(direct[0]), direct[1], slowest)
    if found is None or found.error > USELESS:
        raise stuck()
    return found


def solve(problem: Problem, rate: float, tick: Tick, check_unique: bool) -> State | None:
    """The steady state, or ``None`` if there are several."""
    blocks = charge_blocks(problem)
    sector = blocks.diagonal()
    if (found := _solution(problem, sector, rate, tick, check_unique)) is None:
        return None
    vector, resolution = balanced_state(sector, found.vector, found.error, found.slowest, tick)
    layout = Layout(blocks.dimension, blocks.basis, sector.pairs)
    state = state_in_blocks(problem.chain, layout, vector.real + vector.imag)
    state.info = {
        "residual": _relative(sector, vector) / rate,
        # An operator of norm 1 has a Frobenius norm of up to the root of the dimension.
        "error": min(found.error * math.sqrt(blocks.dimension), 1.0),
        "resolution": resolution,
        "unique": check_unique or None,
    }
    return state
