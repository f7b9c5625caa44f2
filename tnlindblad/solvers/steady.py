"""The state at which the master equation comes to rest, and how fast it gets there."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np

from .._checks import flag
from .._version import __version__
from ..engines.base import Problem
from ..errors import NOTABLE_TRUNCATION_ERROR, InputError
from ..methods import Truncation
from ..states.base import State
from ..states.convert import as_initial
from ..system.dynamics import dynamics_of
from ..system.initial import ProductState
from ..system.model import Model
from ..system.operators import Operator
from .accuracy import announce, boson_monitors, boson_warnings
from .inputs import checked_model, checked_tolerance, checked_truncation
from .reporting import progress_bar
from .selection import choose_backend, load_engine


def _mean_square(operator: Operator) -> float:
    """Tr(A† A) over the dimension."""
    if operator._matrix is not None:
        return float(np.linalg.norm(operator._matrix.data) ** 2 / operator._matrix.shape[0])
    means = (
        coefficient * math.prod(f.matrix.trace() / len(f.matrix) for _, f in factors)
        for coefficient, factors, _ in (operator.dag() * operator)._terms
    )
    return float(abs(sum(means)))


def _checked_problem(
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
    return problem, backend, max(map(_mean_square, dynamics.parts[0].jumps), default=0.0)


def _residual_warnings(problem: Problem, info: dict[str, Any]) -> list[str]:
    cap, tol = problem.truncation.max_bond, problem.tol
    if cap is not None and info.get("bond", 0) >= cap:
        remedy = f"raise max_bond above {cap}, and compare"
    elif problem.truncation.cutoff != Truncation().cutoff:
        remedy = "lower the cutoff"
    else:
        remedy = "the solver gets no further, so ask for a larger tol"
    found = []
    if info["residual"] > tol or ("sweeps" in info and info["change"] > max(10 * tol, 1e-13)):
        wander = (
            f", and single-site values wander by {info['change']:.0e}" if "change" in info else ""
        )
        found.append(
            f"the steady state has the residual {info['residual']:.1e} for tol = {tol:g}{wander}. "
            f"Its error can be as large as the residual times the jump rate over the gap; {remedy}."
        )
    if info.get("truncation_error", 0.0) > max(tol, NOTABLE_TRUNCATION_ERROR):
        found.append(
            "truncation on the way from the initial state can mean errors of about "
            f"{info['truncation_error']:.0e}; raise max_bond or lower the cutoff."
        )
    return found


def steady_state(
    model: Model,
    *,
    backend: str = "auto",
    truncation: Truncation | None = None,
    initial: Any = None,
    tol: float = 1e-8,
    check_unique: bool = True,
    progress: bool | None = None,
) -> State:
    """The density operator with L rho = 0 and trace 1.

    Args:
        model: a constant Hamiltonian and jump operators.
        backend: ``"dense"``, ``"mpdo"``, or ``"auto"`` to choose by size.
        truncation: how an MPDO's bonds are cut. They grow as needed, up to ``max_bond``.
        initial: where there are several steady states, return the one that this state relaxes to.
            An MPDO is also the first guess of the sweeps.
        tol: the largest residual |L rho| / (rate |rho|), in the Frobenius norm, where the rate is
            that of the strongest jump in the maximally mixed state.
        check_unique: ``False`` skips the search for a second steady state, which can be half the
            work of an MPDO. Only for a model that is known to have just one.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.

    Returns:
        A state whose ``info`` holds the ``"residual"``, and whether it is ``"unique"``. If
        truncation holds the residual above ``tol`` after the state has stopped changing, it comes
        with an ``AccuracyWarning``.

    Raises:
        InputError: there are several steady states, and no ``initial`` to choose by.
        ConvergenceError: the state is still changing when the solver gives up.
    """
    started = time.perf_counter()
    flag(check_unique, "check_unique")
    problem, backend, rate = _checked_problem(
        "steady_state", model, backend, truncation, initial, tol
    )
    unit = "sweep" if backend == "mpdo" else "it"
    with progress_bar(progress, None, "steady_state", unit) as bar:
        solve = load_engine("steady_state", backend)
        state: State | None = solve(problem, rate, bar.update, check_unique) if rate else None
        if state is None:
            if initial is None:
                raise InputError(
                    "the steady state is not unique: the model conserves something, or has several "
                    "dark states. Pass initial= for the one that a given state relaxes to."
                )
            rate = rate or math.sqrt(_mean_square(problem.dynamics.parts[0].hamiltonian)) or 1.0
            state = load_engine("steady_state", backend, "relax")(problem, rate, bar.update)
            assert state is not None
            state.info["unique"] = False

    messages = _residual_warnings(problem, state.info)
    if check_unique and state.info["unique"] is None:
        messages.append(
            "the steady state is too rough to tell whether it is the only one; raise max_bond, "
            "or pass check_unique=False if that is known."
        )
    if monitors := boson_monitors(model, None):
        populations = state._expect(list(monitors.values())).real
        messages += boson_warnings(list(monitors), populations[None])
    settings = {"tol": problem.tol}
    state.info |= {
        "solver": "steady_state",
        "backend": backend,
        "settings": settings
        | (dataclasses.asdict(problem.truncation) if backend != "dense" else {}),
        "rate": rate,
        "version": __version__,
        "wall_time": time.perf_counter() - started,
        "warnings": messages,
    }
    announce(messages)
    return state


def gap(
    model: Model,
    *,
    backend: str = "auto",
    truncation: Truncation | None = None,
    progress: bool | None = None,
) -> float:
    """The slowest decay rate that is not zero: the least -Re(lambda) of the Lindbladian.

    Modes of every frequency and symmetry sector count. The dense backend examines them all. The
    MPDO backend searches by sweeps from several starts, and can overlook a slower mode.
    """
    problem, backend, rate = _checked_problem("gap", model, backend, truncation, None, 1e-6)
    value, messages = math.inf, []
    if rate:
        with progress_bar(progress, None, "gap", "sweep" if backend == "mpdo" else "it") as bar:
            value, messages = load_engine("gap", backend)(problem, rate, bar.update)
    if value == math.inf:
        raise InputError("nothing in this model decays, so it has no gap; add a jump operator.")
    announce(messages)
    return float(value)
