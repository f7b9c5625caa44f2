"""The fingerprint of a solver call. Stored files hold it, so what goes in must never change."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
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
