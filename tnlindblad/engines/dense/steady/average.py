"""The long-time average of an initial state, where there are several steady states."""

from __future__ import annotations

import math

import numpy as np

from tnlindblad._resources import require_memory
from tnlindblad.numerics.krylov import Linear
from tnlindblad.numerics.steps import EPSILON
from tnlindblad.states.base import State
from tnlindblad.states.blocks import Layout
from tnlindblad.states.dense import DenseState
from tnlindblad.system.analysis.rotating_frame import RotatingFrame
from tnlindblad.system.analysis.scales import scales_of

from ...base import Problem, Tick
from ..liouvillian.assembly import REMEDY, describe
from ..liouvillian.initial import start_of
from .blocks import ChargeSector
from .gmres import MOST_CYCLES, ROUNDING, USELESS, charge_blocks, gmres_cycle, stuck


def _limit(
    sector: ChargeSector, vector: np.ndarray, frequency: float, rate: float, goal: float, tick: Tick
) -> tuple[np.ndarray, float, float]:
    """Implicit Euler steps of growing length, each of which keeps every conserved quantity.

    ``frequency`` is that of the rotating frame. Returns the limit, the size of its derivative,
    and the rate of the last mode that was seen to decay.
    """

    def derivative(v: np.ndarray) -> np.ndarray:
        return np.asarray(sector.apply(v) - 1j * frequency * v) if frequency else sector.apply(v)

    shift, rounding, slowest = 1e-2 * rate, ROUNDING * sector.blocks.norm, rate
    image = derivative(vector)
    for _ in range(MOST_CYCLES):
        size = float(np.linalg.norm(image))
        if size <= rounding * np.linalg.norm(vector) / 10 or size <= 1e-3 * goal:
            return vector, size, slowest
        waiting = sector.between_jumps(shift + 1j * frequency, rate)

        def implicit(v: np.ndarray, waiting: Linear = waiting, shift: float = shift) -> np.ndarray:
            waited = waiting(v)
            return np.asarray(shift * waited - derivative(waited))

        # Whatever the solver leaves over changes the conserved quantities by that over the shift.
        allowed = max(1e-2 * goal * shift / rate, 1e-13 * size)
        solution, rest = np.zeros_like(vector), image
        for _ in range(MOST_CYCLES):
            solution += gmres_cycle(implicit, rest, min(1e-4, allowed / np.linalg.norm(rest)), tick)
            rest = image - implicit(solution)
            if np.linalg.norm(rest) <= allowed + rounding * np.linalg.norm(waiting(solution)):
                break
        else:
            break
        step = waiting(solution)
        vector, slowest = vector + step, min(slowest, size / float(np.linalg.norm(step)))
        image = derivative(vector)
        if np.linalg.norm(image) > 0.1 * size:
            if size <= rounding * np.linalg.norm(vector):
                return vector, float(np.linalg.norm(image)), slowest
            shift /= 30
    raise stuck()


def relax(problem: Problem, rate: float, tick: Tick, frame: RotatingFrame | None) -> State:
    """``problem`` is in the rotating frame, if there is one."""
    blocks = charge_blocks(problem)
    dimension = blocks.dimension
    require_memory(80 * dimension**2, describe(problem.chain), REMEDY)
    whole = Layout.whole(dimension)
    matrix = whole.unpack(start_of(problem.initial).vector(whole), 0, 0)
    frequencies = np.zeros(matrix.shape) if frame is None else frame.frequencies()
    # What turns faster in the frame than the rest of the model can undo averages to zero.
    matrix[np.abs(frequencies) > 2 * blocks.norm] = 0
    scales = scales_of(problem.dynamics.parts[0])
    goal = problem.tol * (scales.faintest if scales.may_hide_decay else min(rate, scales.slowest))
    goal, squared, slowest = goal / math.sqrt(dimension), 0.0, min(rate, scales.slowest)
    for sector in blocks.sectors():
        kets, bras = sector.basis_states()
        start, turning = matrix[kets, bras], frequencies[kets, bras]
        is_diagonal = sector.pairs[0][0] == sector.pairs[0][1]
        vector = np.zeros_like(start)
        for frequency in np.unique(turning[start != 0]):
            share = start * (turning == frequency)
            limit, size, seen = _limit(sector, share, frequency, rate, goal, tick)
            vector, slowest = vector + limit, min(slowest, seen)
            squared += (2 - is_diagonal) * size**2
        vector = sector.hermitian(vector) if is_diagonal else vector
        matrix[kets, bras], matrix[bras, kets] = vector, vector.conj()
    state = DenseState(problem.chain, matrix / matrix.trace().real)
    length = float(np.linalg.norm(matrix))
    error = max(math.sqrt(squared), EPSILON * blocks.norm * length) / slowest
    if error > USELESS:
        raise stuck()
    state.info = {
        "residual": math.sqrt(squared) / length / rate,
        "error": min(error * math.sqrt(dimension), 1.0),
    }
    return state
