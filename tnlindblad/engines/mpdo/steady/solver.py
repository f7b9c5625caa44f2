"""Steady states as MPDOs: found by sweeps, or by evolution where the start matters."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from tnlindblad._resources import blas_threads
from tnlindblad.errors import ConvergenceError
from tnlindblad.methods import Taylor
from tnlindblad.states.base import State
from tnlindblad.states.convert import Initial
from tnlindblad.states.mpdo import MPDOState
from tnlindblad.system.analysis.rotating_frame import RotatingFrame
from tnlindblad.system.analysis.scales import evened
from tnlindblad.system.dynamics import Dynamics, Part
from tnlindblad.system.operators import Operator
from tnlindblad.tn.dmrg.sweeps import relative_image
from tnlindblad.tn.mpo import build_mpo
from tnlindblad.tn.mps import MPS, relative_distance
from tnlindblad.tn.tensors import tensors_from
from tnlindblad.tn.truncation.svd import TruncationRule

from ...base import Problem, Tick
from ..evolver import MPDOEvolver
from ..generator import lindblad_products
from .frame import (
    Frame,
    Tensors,
    finest_cutoff,
    local_means,
    mean_change,
    product_tensors,
    unresolved,
)
from .relaxation import Relaxation
from .search import ERROR_PER_RESIDUAL, Iterate, Search
from .uniqueness import drains_every_site, has_conserved_parity

__all__ = ["Relaxation", "has_conserved_parity", "relax", "residual_of", "solve", "stored"]

# Up to this bond the second search is cheap enough to be followed until the two agree closely.
_CHEAP_BOND = 32
_DISTANT_SWEEPS = 25
_NUDGE = 0.2  # The mean number of sites that a nearby start has replaced.
_MOST_DOUBLINGS = 14

Watch = Callable[[State, float], object]
"""Is told of the state after each sweep, and of its residual."""


def _random_product(dims: tuple[int, ...]) -> list[np.ndarray]:
    """Nearly the same state on every site, so that it is far from typical in any conserved sum."""
    rng = np.random.default_rng(1)
    shared = {dim: rng.normal(size=2 * dim).view(complex) for dim in sorted(set(dims))}
    kets = [shared[dim] + 0.3 * rng.normal(size=2 * dim).view(complex) for dim in dims]
    pure = [np.outer(ket, ket.conj()) / np.vdot(ket, ket) for ket in kets]
    return product_tensors(
        [0.8 * matrix + 0.2 * np.eye(len(matrix)) / len(matrix) for matrix in pure]
    )


def _nudged(tensors: Tensors, towards: Tensors) -> list[np.ndarray]:
    """The state after each site has been replaced, with a small probability, by another."""
    share = _NUDGE / len(tensors)
    pairs = zip(tensors, towards, strict=True)
    mps = MPS.from_tensors(
        [(1 - share) * tensor + share * to * tensor[:, :1] for tensor, to in pairs]
    )
    mps.compress(TruncationRule(1e-10))
    return mps.scaled_tensors()


def _is_unique(
    found: Iterate, search_from: Callable[[Tensors], Search], dims: tuple[int, ...]
) -> bool | None:
    """Whether sweeps from another start come back to the state found; ``None`` if it is too rough.

    A distant start is the better test, but the way from there can need a far larger bond than the
    steady state does. Then a nearby one has to do, which still differs in any conserved quantity.
    """
    reference, distant = MPS.from_tensors(found.tensors), _random_product(dims)
    attempts: list[tuple[Tensors, int | None]] = [(_nudged(found.tensors, distant), None)]
    if found.bond <= _CHEAP_BOND:
        attempts.insert(0, (distant, _DISTANT_SWEEPS))

    def distance(tensors: Tensors) -> float:
        return relative_distance(reference, MPS.from_tensors(tensors))

    for start, most_sweeps in attempts:
        at_first = min(1.0, distance(start))
        close = max((1e-4 if found.bond <= _CHEAP_BOND else 2e-2) * at_first, 30 * found.residual)
        if close > 0.3 * at_first and not found.is_converged:
            return None
        close = min(close, 0.1 * at_first)
        with contextlib.suppress(ConvergenceError):
            for state in itertools.islice(search_from(start), most_sweeps):
                if (apart := distance(state.tensors)) <= close:
                    return True
                if state.is_converged and found.is_converged:
                    # Two answers that agree to within their own errors prove nothing either way.
                    error = max(state.change, found.change, state.residual, found.residual)
                    if apart > 1e3 * error:
                        return False
    raise ConvergenceError(
        f"sweeps from a second start do not come back to the first answer, of residual "
        f"{found.residual:.1e}. Either the steady state is not unique, or it is not resolved: "
        "raise max_bond or lower tol, or pass check_unique=False if it is known to be unique."
    )


def _state(
    problem: Problem, frame: Frame, rate: float, tensors: Tensors, residual: float, change: float
) -> State:
    """A residual that lies wholly in the slowest mode stands for the largest error."""
    error = max(residual * rate, frame.rounding / 10) / min(rate, frame.scales.slowest)
    state = MPDOState(problem.chain, tensors)
    state.info = {
        "residual": residual,
        "change": change,
        "error": min(max(error, change), 1.0),
        "bond": max(map(len, tensors)),
    }
    return state


def _has_several(problem: Problem) -> bool:
    """Whether the model still has several steady states once its scales are brought together."""
    dynamics = Dynamics(problem.dynamics.model, (evened(problem.dynamics.parts[0]),))
    evenly = dataclasses.replace(problem, dynamics=dynamics)
    return solve(evenly, 1.0, lambda *_: None, True, may_doubt=False) is None


def residual_of(problem: Problem, state: State) -> float:
    """|L rho| / |rho|."""
    return relative_image(Frame(problem).mpo, state._coefficients())


def stored(problem: Problem, arrays: Mapping[str, np.ndarray], otherwise: Initial) -> Initial:
    """The state of earlier sweeps, if they had these levels."""
    tensors = tensors_from(arrays)
    is_same = [x.shape[1] for x in tensors] == [dim**2 for dim in problem.chain.dims]
    return MPDOState(problem.chain, tensors) if is_same else otherwise


def _measured_error(found: Iterate, earlier: list[tuple[float, Tensors]]) -> float:
    """From how far the means have moved while the residual fell tenfold, with a margin of three."""
    for residual, means in reversed(earlier):
        if residual > 10 * found.residual:
            return 3 * mean_change(means, found.means) * found.residual / residual
    return 0.0


def solve(
    problem: Problem,
    rate: float,
    watch: Watch,
    check_unique: bool,
    slowest: float = math.inf,
    may_doubt: bool = True,
) -> State | None:
    """The steady state, or ``None`` if there are several. ``slowest`` is any known rate."""
    part, dims = problem.dynamics.parts[0], problem.chain.dims
    if check_unique and has_conserved_parity(part):
        return None
    frame = Frame(problem)
    if frame.rounding > frame.scales.slowest:
        raise unresolved()
    start = product_tensors([np.eye(dim) / dim for dim in dims])
    if isinstance(problem.initial, MPDOState):
        start = problem.initial._coefficients()
    earlier = []

    def tell() -> None:
        watch(_state(problem, frame, rate, found.tensors, found.residual, 0.0), found.residual)

    with blas_threads(1):
        search = Search(problem, frame, rate, lambda: None, start)
        for found in search:
            earlier.append((found.residual, found.means))
            tell()
        is_unique = None
        if check_unique:
            search_from = functools.partial(Search, problem, frame, rate, tell)
            is_unique = drains_every_site(part) or _is_unique(found, search_from, dims)
        if is_unique is False:
            if may_doubt and frame.scales.may_hide_decay and not _has_several(problem):
                raise unresolved()
            return None
        residual = relative_image(frame.mpo, found.tensors) / rate
    state = _state(problem, frame, rate, found.tensors, residual, found.change)
    # Truncation pushes on the slowest mode for good, where converging sweeps show what is left.
    held = residual * rate / slowest
    error = _measured_error(found, earlier) if found.is_converged else held
    state.info["error"] = min(max(state.info["error"], error), 1.0)
    state.info |= {"method": "sweeps", "sweeps": search.sweeps, "reweight": frame.gamma}
    state.info["unique"] = is_unique
    return state


def _turns(tensors: Tensors, rotating: RotatingFrame, residual: float, tol: float) -> bool:
    """Whether a state at rest in the rotating frame oscillates outside it."""
    chain = rotating.part.hamiltonian.chain
    energies = rotating.comparable_energies()
    terms = [chain.op(np.diag(values), site) for site, values in enumerate(energies)]
    products = lindblad_products(Part(sum(terms, Operator(chain))))
    mpo = build_mpo(products, [dim**2 for dim in chain.dims], real_part=True)
    return relative_image(mpo, tensors) > ERROR_PER_RESIDUAL * max(residual, tol)


def relax(problem: Problem, rate: float, tick: Tick, rotating: RotatingFrame | None) -> State:
    """Evolve over doubling times, since sweeps would not keep the conserved quantities."""
    frame = Frame(problem)
    # A slow mode that has not even begun to decay leaves a small residual too.
    tol = problem.tol * min(1.0, ERROR_PER_RESIDUAL * frame.scales.slowest / rate)
    cutoff = finest_cutoff(problem.truncation, tol * min(1.0, rate / frame.frequency))
    span = 1 / rate
    # Unlike a Trotter step, a Taylor step leaves a steady state exactly as it is.
    evolver = MPDOEvolver(
        dataclasses.replace(
            problem,
            times=np.array([0.0, 100 * span]),
            method=Taylor(),
            truncation=dataclasses.replace(problem.truncation, cutoff=cutoff),
        )
    )
    time, residuals = 0.0, [math.inf] * 3
    means = local_means(evolver.state()._coefficients())
    for _ in range(_MOST_DOUBLINGS):
        evolver.advance(time, time + span)
        tick()
        time, span = time + span, (time + span) / 2 if len(residuals) > 6 else time + span
        report = evolver.diagnostics()
        tensors = evolver.state()._scaled(1 / report["trace"])._coefficients()
        residuals.append(relative_image(frame.mpo, tensors) / rate)
        change = mean_change(means, means := local_means(tensors))
        has_stalled = residuals[-1] > 0.9 * residuals[-4]
        is_limited = (
            has_stalled and change < 1e-3 and residuals[-1] < 30 * report["truncation_error"]
        )
        if residuals[-1] <= tol or is_limited:
            if rotating is not None and _turns(tensors, rotating, residuals[-1], tol):
                break
            # The last change spans a third of the run, so it says little of what is left.
            state = _state(problem, frame, rate, tensors, residuals[-1], 0.0)
            error = max(state.info["error"], report["truncation_error"])
            state.info |= {"change": change, "error": float(error)}
            state.info |= {"time": time, "truncation_error": report["truncation_error"]}
            return state
        if has_stalled and len(residuals) > 9:
            break
    cause = (
        'It may decay far more slowly, or oscillate for ever: backend="dense" gives its time '
        "average."
    )
    if report["bond"] == problem.truncation.max_bond and problem.cap_can_bind:
        cause = (
            f"The cap of {problem.truncation.max_bond} may keep it moving: raise max_bond, or "
            "follow it with evolve and an accuracy."
        )
    raise ConvergenceError(
        f"the initial state has not come to rest by t = {time:.3g}, where its residual is "
        f"{residuals[-1]:.1e}. {cause}"
    )
