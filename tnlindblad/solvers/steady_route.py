"""In which frame, and by which engine, a steady state or a gap is found."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..engines.base import Problem, Tick
from ..errors import InputError
from ..methods import Truncation
from ..runs.request import checked_model, checked_tolerance, checked_truncation
from ..runs.selection import choose_backend, load_engine
from ..states.base import State
from ..states.convert import as_initial
from ..states.resolution import is_confined, is_weakly_excited
from ..system.analysis.rotating_frame import RotatingFrame, rotating_frame
from ..system.analysis.scales import mean_square, scales_of
from ..system.dynamics import Dynamics, dynamics_of
from ..system.initial import ProductState

# Up to these dimensions the dense engines take seconds, so an MPDO run can fall back on them.
_SMALL = {"steady_state": 2**9, "gap": 2**6}
# Each frequency of a frame costs a relaxation of its own, so the frame must gain this factor.
_WORTHWHILE = 10
# An MPDO evolves for some 600 times the shortest lifetime, and a mode needs 20 of its own.
_PATIENCE = 20 / 600
# Sweeps lose digits of a steady state by the ratio of a model's scales. For the gap they have to
# tell slow modes from each other, and can overlook one at a far smaller ratio.
_STIFF = {"steady_state": 1e3, "gap": 10.0}
PROGRESS_UNITS = {"dense": "it", "mpdo": "sweep"}


def in_rotating_frame(problem: Problem, rate: float) -> tuple[Problem, RotatingFrame | None]:
    if (frame := rotating_frame(problem.dynamics.parts[0], rate)) is None:
        return problem, None
    dynamics = Dynamics(problem.dynamics.model, (frame.part,))
    return dataclasses.replace(problem, dynamics=dynamics), frame


def is_uncompressed(solver: str, problem: Problem) -> bool:
    """Whether the chain is small, and an MPDO that may hold any state of it."""
    is_small = math.prod(problem.chain.dims) <= _SMALL[solver] or len(problem.chain) <= 2
    return (
        is_small and not problem.cap_can_bind and problem.truncation.cutoff == Truncation().cutoff
    )


def engine_for(solver: str, backend: str, problem: Problem) -> str:
    """Sweeps mix all scales, where the dense engines keep each element of rho apart."""
    if backend == "dense" or not is_uncompressed(solver, problem):
        return backend
    scales = scales_of(problem.dynamics.parts[0])
    # A sweep over two large sites would solve for the whole state, with no preconditioner.
    dims = problem.chain.dims
    is_whole = solver == "steady_state" and (len(dims) == 1 or math.prod(dims) > _SMALL[solver])
    return "dense" if is_whole or scales.fastest > _STIFF[solver] * scales.slowest else backend


def has_tiny_values(problem: Problem, state: State) -> bool:
    """Whether sweeps have left correlations of a weak drive unresolved."""
    return is_weakly_excited(state._populations()) and bool(resolution_of(problem, state))


def relaxed_state(problem: Problem, engine: str, rate: float, tick: Tick) -> tuple[State, float]:
    """The steady state that the initial state leads to, and the unit of its residual."""
    rotated, frame = in_rotating_frame(problem, rate)
    plain, turning = (scales_of(p.dynamics.parts[0]) for p in (problem, rotated))
    if frame is not None and (plain.fastest > _WORTHWHILE * turning.fastest or not rate):
        problem, plain = rotated, turning
    else:
        frame = None
    rate = rate or math.sqrt(mean_square(problem.dynamics.parts[0].hamiltonian)) or 1.0
    if is_uncompressed("steady_state", problem) and plain.slowest < _PATIENCE * rate:
        engine = "dense"
    state: State = load_engine("steady_state", engine, "relax")(problem, rate, tick, frame)
    state.info["unique"] = False
    return state, rate


def resolution_of(problem: Problem, state: State) -> float:
    """The error of the smallest populations, or zero if those that seem empty are exactly so."""
    error: float = state.info["error"]
    populations = state._populations()
    # Beside a conserved quantity, whole sectors are empty by symmetry.
    if state.info["unique"] is False and not is_weakly_excited(populations):
        return 0.0
    return 0.0 if is_confined(problem.dynamics.parts[0], populations, error) else error


def checked_problem(
    solver: str, model: Any, backend: Any, truncation: Any, initial: Any, tol: Any
) -> tuple[Problem, str, float]:
    """The problem, its backend, and the largest rate of a jump in the maximally mixed state."""
    model, truncation = checked_model(model), checked_truncation(truncation)
    if not model._is_constant:
        raise InputError(
            f"{solver} needs a constant model, but this one is driven; go to a rotating frame, "
            "freeze its operators with .at(t), or use evolve."
        )
    chain, tol = model.chain, checked_tolerance(tol)
    if initial is None:
        start: Any = ProductState(chain, tuple(np.eye(dim) / dim for dim in chain.dims))
    else:
        start = as_initial(initial, chain)
    backend = choose_backend(solver, backend, model, None, truncation)
    dynamics = dynamics_of(model)
    problem = Problem(dynamics, start, np.zeros(1), (), None, truncation or Truncation(), tol)
    return problem, backend, max(map(mean_square, dynamics.parts[0].jumps), default=0.0)
