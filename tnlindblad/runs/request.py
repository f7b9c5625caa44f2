"""The checks at the door that the time-dependent solvers share."""

from __future__ import annotations

import dataclasses
import typing
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive_number
from ..engines.base import Problem
from ..errors import InputError
from ..methods import Method, Truncation
from ..states.convert import as_initial
from ..system.dynamics import dynamics_of
from ..system.events import timeline_of
from ..system.model import Model
from .checks import boson_monitors
from .observables import Observables
from .selection import choose_backend


@dataclass(frozen=True, eq=False)
class Request:
    """A solver call after its checks."""

    problem: Problem
    observables: Observables
    backend: str
    monitored_sites: tuple[int, ...]
    """The bosons whose top level ``observables.monitored`` reports."""


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model(hamiltonian, jumps), got {model!r:.80}.")
    return model


def checked_times(times: Any) -> np.ndarray:
    try:
        array = np.array(times)
    except ValueError:
        array = np.array(None)
    if array.ndim != 1 or not len(array) or array.dtype.kind not in "iuf":
        raise InputError(f"times must be a non-empty list of real numbers, got {times!r:.80}.")
    array = array.astype(float)
    if not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        raise InputError(f"times must be finite, but times[{index}] is {array[index]}.")
    if (np.diff(array) <= 0).any():
        index = int(np.argmax(np.diff(array) <= 0)) + 1
        raise InputError(
            f"times must increase strictly, but times[{index}] = {array[index]:g} "
            f"follows {array[index - 1]:g}."
        )
    return array


def checked_tolerance(tol: Any) -> float:
    value = positive_number(tol, "tol")
    if not 1e-15 <= value < 1:
        raise InputError(f"tol must lie between 1e-15 and 1, got {tol!r}.")
    return value


def checked_accuracy(accuracy: Any, observables: Any) -> float | None:
    """``observables`` is the solver's argument, or anything else that is empty without any."""
    if accuracy is None:
        return None
    value = positive_number(accuracy, "accuracy")
    if observables is None or (isinstance(observables, Sized) and not len(observables)):
        raise InputError(
            "accuracy is the error allowed in the observables, but there are none to judge by; "
            "give observables, or leave accuracy out."
        )
    return value


def checked_truncation(truncation: Any) -> Truncation | None:
    if truncation is not None and not isinstance(truncation, Truncation):
        raise InputError(
            f"truncation must be a Truncation, such as Truncation(max_bond=64); got {truncation!r}."
        )
    return truncation


def checked_request(
    solver: str,
    model: Any,
    state: Any,
    times: Any,
    *,
    observables: Any,
    backend: Any,
    method: Any,
    truncation: Any,
    tol: Any,
    array_library: Any,
    events: Any = None,
) -> Request:
    """Check the arguments of ``solver``, such as "evolve", and settle its backend."""
    model, times, tol = checked_model(model), checked_times(times), checked_tolerance(tol)
    truncation = checked_truncation(truncation)
    if method is not None and not isinstance(method, Method):
        names = ", ".join(f"{kind.__name__}(...)" for kind in typing.get_args(Method))
        raise InputError(f"method must be None or one of {names}; got {method!r}.")
    initial = as_initial(state, model.chain)
    backend = choose_backend(solver, backend, model, method, truncation, array_library)
    timeline = timeline_of(events, model.chain, times)
    monitors = boson_monitors(model, initial, timeline.distinct)
    watched = Observables(observables, model.chain, times, tuple(monitors.values()))
    problem = Problem(
        dynamics=dataclasses.replace(dynamics_of(model, times[0], times[-1]), timeline=timeline),
        initial=initial,
        times=times,
        operators=watched.operators,
        method=method,
        truncation=truncation or Truncation(),
        tol=tol,
        array_library=array_library,
    )
    return Request(problem, watched, backend, tuple(monitors))
