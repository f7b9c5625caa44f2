"""Steady states by GMRES, preconditioned with the exact evolution between jumps.

The preconditioned operator takes the state just after one jump to the state just after the next.
That map forgets its past within some tens of jumps, whatever the size of the Hilbert space.
"""

from __future__ import annotations

import math

import numpy as np

from ..._resources import free_memory, require_memory
from ...errors import ConvergenceError
from ...states.base import State
from ...states.blocks import Layout
from ...states.dense import DenseState, state_in_blocks
from ...trains.gmres import Linear, gmres
from ..base import Problem, Tick
from .lindbladian import REMEDY, describe, refuse_hopeless
from .start import start_of
from .steady_blocks import ChargeBlocks, ChargeSector

_FEWEST_STEPS, _MOST_STEPS = 30, 500
_WORK_VECTORS = 16
_MOST_CYCLES = 40
_ROUNDING = 2e-14
# What is left, per component, of a random start once no second steady state can hide in it.
_VANISHED = 1e-6


def charge_blocks(problem: Problem) -> ChargeBlocks:
    """Refused unless the solvers' vectors fit."""
    vectors = _FEWEST_STEPS + _WORK_VECTORS
    refuse_hopeless(problem.chain, 2 * vectors)
    blocks = ChargeBlocks(problem.dynamics.parts[0])
    require_memory(16 * vectors * blocks.diagonal().size, describe(problem.chain), REMEDY)
    return blocks


def _solved(apply: Linear, rhs: np.ndarray, reduction: float, tick: Tick) -> np.ndarray:
    """One cycle with real coefficients, which never mix Hermitian and anti-Hermitian parts."""

    def real_apply(vector: np.ndarray) -> np.ndarray:
        tick()
        return apply(vector.view(complex)).view(float)

    steps = _MOST_STEPS
    if steps * rhs.nbytes > 2**28:
        steps = min(steps, max(_FEWEST_STEPS, free_memory() // (2 * rhs.nbytes)))
    return gmres(real_apply, rhs.view(float), steps, reduction).view(complex)


def _hermitian(sector: ChargeSector, vector: np.ndarray) -> np.ndarray:
    return sector.join([(block + block.conj().T) / 2 for block in sector.split(vector)])


def _relative(sector: ChargeSector, vector: np.ndarray) -> float:
    return float(np.linalg.norm(sector.apply(vector)) / (np.linalg.norm(vector) or 1.0))


def _stuck(residual: float) -> ConvergenceError:
    return ConvergenceError(
        f"the dense steady-state solver is stuck at a residual of {residual:.1e}, which happens "
        "when the model's rates differ by many orders of magnitude; use evolve to a late time."
    )


def solve(problem: Problem, rate: float, tick: Tick, check_unique: bool) -> State | None:
    """The steady state, or ``None`` if there are several.

    A random traceless Hermitian matrix rides along for free as the imaginary part. It is driven to
    zero if the steady state is unique, and otherwise to a difference of two of them. Its decay
    also shows that the slowest mode has gone, which a small residual alone would not.
    """
    blocks = charge_blocks(problem)
    sector = blocks.diagonal()
    waiting = sector.between_jumps(0.0, rate)
    identity = sector.join([np.eye(len(states)) for states in blocks.basis])
    state = _hermitian(sector, waiting(identity))
    noise = np.random.default_rng(0).normal(size=2 * sector.size).view(complex)
    probe = _hermitian(sector, noise) * check_unique
    rounding = _ROUNDING * blocks.norm
    left, residual = math.sqrt(sector.size), math.inf
    for _ in range(_MOST_CYCLES):
        state /= np.vdot(identity, state).real
        probe -= np.vdot(identity, probe).real * state
        length = np.linalg.norm(state)
        both = state / length + 1j * probe / (np.linalg.norm(probe) or 1.0)
        image = sector.apply(both)
        target = min(1e-3 * problem.tol * rate, 1e-11 * rate) + rounding / 10
        reduction = min(1e-4, target / (np.linalg.norm(image) or 1.0))
        if np.linalg.norm(image) > rounding / 10:
            both -= waiting(_solved(lambda v: sector.apply(waiting(v)), image, reduction, tick))
        state, probe = _hermitian(sector, both), _hermitian(sector, -1j * both)
        state /= np.vdot(identity, state).real
        probe -= np.vdot(identity, probe).real * state
        shrinkage = float(np.linalg.norm(probe))
        left *= shrinkage
        previous, residual = residual, _relative(sector, state)
        if left > _VANISHED:
            if shrinkage > 0.5 and _relative(sector, probe) <= rounding:
                return None
            continue
        probe = 0 * probe
        if residual <= problem.tol * rate or previous / 2 < residual <= rounding:
            layout = Layout(sum(map(len, blocks.basis)), blocks.basis, sector.pairs)
            found = state_in_blocks(problem.chain, layout, state.real + state.imag)
            found.info = {"residual": residual / rate, "unique": check_unique or None}
            return found
    raise _stuck(residual / rate)


def _limit(
    sector: ChargeSector, vector: np.ndarray, rate: float, goal: float, tick: Tick
) -> np.ndarray:
    """Implicit Euler steps of growing length, each of which keeps every conserved quantity."""
    shift, rounding = 1e-2 * rate, _ROUNDING * sector.blocks.norm
    image = sector.apply(vector)
    for _ in range(_MOST_CYCLES):
        size = float(np.linalg.norm(image))
        if size <= rounding * np.linalg.norm(vector) / 10 or size <= 1e-3 * goal:
            return vector
        waiting = sector.between_jumps(shift, rate)

        def implicit(v: np.ndarray, waiting: Linear = waiting, shift: float = shift) -> np.ndarray:
            waited = waiting(v)
            return np.asarray(shift * waited - sector.apply(waited))

        # Whatever the solver leaves over changes the conserved quantities by that over the shift.
        allowed = max(1e-2 * goal * shift / rate, 1e-13 * size)
        solution, rest = np.zeros_like(vector), image
        for _ in range(_MOST_CYCLES):
            solution += _solved(implicit, rest, min(1e-4, allowed / np.linalg.norm(rest)), tick)
            rest = image - implicit(solution)
            if np.linalg.norm(rest) <= allowed + rounding * np.linalg.norm(waiting(solution)):
                break
        else:
            break
        vector = vector + waiting(solution)
        image = sector.apply(vector)
        if np.linalg.norm(image) > 0.1 * size:
            if size <= rounding * np.linalg.norm(vector):
                return vector
            shift /= 30
    raise _stuck(_relative(sector, vector) / rate)


def relax(problem: Problem, rate: float, tick: Tick) -> State:
    """The long-time average of the initial state."""
    blocks = charge_blocks(problem)
    dimension = math.prod(problem.chain.dims)
    require_memory(64 * dimension**2, describe(problem.chain), REMEDY)
    whole = Layout.whole(dimension)
    matrix = whole.unpack(start_of(problem.initial).vector(whole), 0, 0)
    goal, squared = problem.tol * rate / math.sqrt(dimension), 0.0
    for sector in blocks.sectors():
        places = [np.ix_(blocks.basis[a], blocks.basis[b]) for a, b in sector.pairs]
        vector = sector.join([matrix[place] for place in places])
        if not vector.any():
            continue
        vector = _limit(sector, vector, rate, goal, tick)
        is_diagonal = sector.pairs[0][0] == sector.pairs[0][1]
        vector = _hermitian(sector, vector) if is_diagonal else vector
        squared += (2 - is_diagonal) * float(np.linalg.norm(sector.apply(vector))) ** 2
        for place, block in zip(places, sector.split(vector), strict=True):
            matrix[place], matrix.T[place] = block, block.conj()
    state = DenseState(problem.chain, matrix / matrix.trace().real)
    state.info = {"residual": math.sqrt(squared) / float(np.linalg.norm(matrix)) / rate}
    return state
