"""The fingerprint of a solver call. Stored files hold it, so what goes in must never change."""

from __future__ import annotations

import dataclasses
import functools
import types
from collections.abc import Iterable, Mapping
from numbers import Number
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..numerics.schedule import Schedule
from ..results.fingerprint import Fingerprint, sketch
from ..runs.request import Request
from ..states.convert import Initial
from ..system.dynamics import Dynamics
from ..system.initial import ProductState, ThermalState
from ..system.operators import Operator
from ..system.terms import Envelope

# Irregular fractions of the run, so that no periodic drive looks the same at all of them.
_FRACTIONS = np.append(np.sort(np.arange(1, 256) ** 2 * 0.6180339887498949 % 1), 1.0)
# The polynomial fit of a drive is good to this many times the rounding that a sketch allows.
_FIT_MARGIN = 100
_DEEPEST_DESCRIBED = 6  # A function can refer to itself.


def _sketch_operators(operators: Iterable[Operator], *context: Any) -> dict[str, Any]:
    structure: list[Any] = list(context)
    numbers: list[Any] = []
    envelopes: dict[Envelope, int] = {}
    for operator in operators:
        if operator._matrix is not None:
            matrix = operator._matrix.tocoo(copy=True)
            matrix.sum_duplicates()
            # Weighted by position, so that an entry which is zero only up to rounding drops out.
            position = matrix.row * float(matrix.shape[0]) + matrix.col
            numbers.append([matrix.data @ np.sin(1 + position * rate) for rate in (1.0, 0.618)])
            structure.append("matrix")
            continue
        layout = []
        for coefficient, factors, drive in operator._terms:
            drives = [(envelopes.setdefault(f, len(envelopes)), adjoint) for f, adjoint in drive]
            layout.append([[site for site, _ in factors], drives])
            numbers += [coefficient, *(coefficient * factor.matrix for _, factor in factors)]
        structure.append(layout)
    return sketch(structure, numbers)


def _sketch_drives(schedule: Schedule) -> dict[str, Any]:
    """Integrals rather than samples, which could miss a short pulse or the shift of an edge."""
    edges, widths = schedule.edges, np.diff(schedule.edges)
    primitives = chebyshev.chebint(schedule.coefficients, lbnd=-1, axis=1)
    primitives = primitives * widths[:, None, None] / 2
    whole = primitives.sum(axis=1)
    times = edges[0] + _FRACTIONS * (edges[-1] - edges[0])
    pieces = np.array([schedule.piece(t) for t in times])
    x = 2 * (times - edges[pieces]) / widths[pieces] - 1
    basis = chebyshev.chebvander(x, primitives.shape[1] - 1)
    integrals = (whole.cumsum(axis=0) - whole)[pieces]
    integrals += np.einsum("td,tdf->tf", basis, primitives[pieces])
    scale = _FIT_MARGIN * len(times) ** 0.5 * float((widths @ schedule.largest).max())
    return sketch(None, [integrals], scale)


def _sketch_state(initial: Initial) -> dict[str, Any]:
    if isinstance(initial, ThermalState):
        return _sketch_operators([initial.beta * initial.hamiltonian], "thermal")
    if isinstance(initial, ProductState):
        return sketch(["product", [factor.shape for factor in initial.factors]], initial.factors)
    arrays = sorted(initial._arrays().items())
    shapes = [(name, array.shape) for name, array in arrays]
    return sketch([initial._kind, shapes], (array for _, array in arrays))


def _described(value: Any, depth: int = 0) -> Any:
    """What can be seen of a function that is the same in every process: its code and numbers."""
    if isinstance(value, str | bytes | Number | range | None):
        return repr(value)
    if depth > _DEEPEST_DESCRIBED:
        return None
    parts: Iterable[Any] = ()
    if isinstance(value, np.ndarray):
        parts = [repr(value.shape), f"{abs(value).sum():.9g}"] if value.dtype != object else ()
    elif isinstance(value, list | tuple):
        parts = value
    elif isinstance(value, Operator):
        parts = [value._text()]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, sorted(value.keywords.items())]
    elif isinstance(value, methodcaller):
        parts = value.__reduce__()[:2]
    elif isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, types.FunctionType):
        # What it can change, such as a list that it fills, says nothing about its values.
        outside = [cell.cell_contents for cell in value.__closure__ or ()]
        outside += [value.__globals__.get(name) for name in value.__code__.co_names]
        parts = [
            value.__code__,
            value.__defaults__,
            [x for x in outside if not isinstance(x, list)],
        ]
    return [type(value).__name__, *(_described(part, depth + 1) for part in parts)]


def _settings(request: Request, options: Mapping[str, bool]) -> dict[str, Any]:
    problem = request.problem
    settings: dict[str, Any] = {"backend": request.backend, "tol": problem.tol, **options}
    settings["hbar"] = problem.dynamics.model.hbar
    if problem.method is not None:
        settings |= {"method": type(problem.method).__name__, **dataclasses.asdict(problem.method)}
    if request.backend != "dense":
        settings |= dataclasses.asdict(problem.truncation)
        settings["array_library"] = problem.array_library
    # Leaving out what is not set lets a later release add settings.
    return {key: value for key, value in settings.items() if value not in (None, False)}


def fingerprint(request: Request, dynamics: Dynamics, options: Mapping[str, bool]) -> Fingerprint:
    """All of a call but its times, with the drives as far as ``dynamics`` has scanned them."""
    problem, model = request.problem, dynamics.model
    names = sorted(
        request.observables.named(np.zeros((len(problem.times), len(problem.operators))))
    )
    found = {
        "settings": _settings(request, options),
        "chain": sketch([site.label for site in model.chain.sites], []),
        "Hamiltonian": _sketch_operators([model.hamiltonian]),
        "jump operators": _sketch_operators(model.jumps),
        "initial state": _sketch_state(problem.initial),
        "observables": _sketch_operators(problem.operators, names),
    }
    if dynamics.schedule is not None:
        found["drives"] = _sketch_drives(dynamics.schedule)
    if timeline := dynamics.timeline:
        layout = [
            [(len(op.kraus), op.is_measurement) for op in x] for x in timeline.moments.values()
        ]
        found["events"] = _sketch_operators((k for op in timeline for k in op.kraus), layout)
        found["times of the events"] = sketch(None, [timeline.times])
    if functions := request.observables.functions:
        found["functions"] = sketch({name: _described(f) for name, f in functions.items()}, [])
    return found


def trajectory_fingerprint(request: Request, options: Mapping[str, bool]) -> Fingerprint:
    """Trajectories are tallied by time and by name, so those count as well."""
    problem = request.problem
    probe = np.tile(1.0 + np.arange(len(problem.operators)), (len(problem.times), 1))
    named = request.observables.named(probe)
    return fingerprint(request, problem.dynamics, options) | {
        "times": sketch(None, [problem.times]),
        "form of the observables": sketch(
            [(name, values.shape) for name, values in named.items()], named.values()
        ),
    }
