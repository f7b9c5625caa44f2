"""Two-time correlations by the quantum regression theorem."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy.estimate import Sizes
from ..accuracy.verdict import DEFAULT_TOL, Verdict, inherited_error
from ..engines.base import HermitianPart, Problem
from ..errors import InputError
from ..methods import Method, Truncation
from ..runs.checks import announce, boson_warnings, require_sane
from ..runs.cold_start import sooner_if_cold
from ..runs.reporting import progress_bar
from ..runs.request import Request, checked_model, checked_request
from ..runs.selection import load_engine, start_evolver
from ..runs.site_order import with_best_order
from ..runs.time_loop import Record, readings
from ..states.base import State
from ..system.analysis.fermions import relabelled
from ..system.analysis.symmetry import even_and_odd, fermion_sites, parity_of, parity_operator
from ..system.foreign import as_operator
from ..system.model import Model
from ..system.operators import Operator

# A part this much smaller than the other is the rounding error of a zero.
_NEGLIGIBLE = 1e-14
_ADDITIVE = ("discarded", "capped", "step_error", "truncation_error", "hidden_error")


def _parts(backend: str, b: Operator, rho: State, left: Operator) -> list[HermitianPart]:
    """The engines carry Hermitian operators, so b rho left goes as A + iB."""
    parts: list[HermitianPart] = load_engine("correlation", backend)(b, rho, left)
    largest = max((abs(weight) for weight, _ in parts), default=0.0)
    return [(weight, part) for weight, part in parts if abs(weight) > _NEGLIGIBLE * largest]


_Pairing = tuple[tuple[Operator, ...], Operator, Operator]
"""Operators a to measure, and the b and the left that start their run."""


def _pairings(problem: Problem, b: Operator, left: Operator) -> tuple[list[_Pairing], list[str]]:
    """Plain regressions that add up to the correlation, and any warning about its signs.

    An odd jump stands for the exchange of a fermion with a bath, whose operators anticommute with
    an odd b. So between an odd a and an odd b, each odd L rho L† changes its sign. The parity P
    anticommutes with just those L, so the plain theorem for aP and Pb has the signs right.
    """
    a, parts = problem.operators, problem.dynamics.parts
    plain = [(a, b, left)]
    if not fermion_sites(problem.chain):
        return plain, []
    jumps = {parity_of(jump) for part in parts for jump in part.jumps}
    if jumps <= {1} or parity_of(b) * parity_of(left) == 1 or all(parity_of(op) == 1 for op in a):
        return plain, []
    if 0 in jumps or any(parity_of(part.hamiltonian) != 1 for part in parts):
        return plain, [
            "a and b are odd in the fermions, but the model mixes parities, so the signs of a "
            "fermionic bath are undefined and were left out, which can change the result "
            "entirely. Use an even Hamiltonian, and jumps that are each even or odd."
        ]
    a_even, a_odd = zip(*map(even_and_odd, a), strict=True)
    parity, found = parity_operator(problem.chain), []
    signed = tuple(op * parity for op in a_odd)
    # It is the parity of b and left together that counts.
    for c, (even, odd) in zip(
        even_and_odd(left), (even_and_odd(b), even_and_odd(b)[::-1]), strict=True
    ):
        found += [(a, even, c), (a_even, odd, c), (signed, parity * odd, c)]
    return [
        (a, b, c)
        for a, b, c in found
        if not (b._is_zero or c._is_zero or all(op._is_zero for op in a))
    ], []


def _regression(
    request: Request, b: Operator, left: Operator, progress: bool | None
) -> tuple[np.ndarray, list[str]]:
    """The values of the request's operators by time, and the warnings that go with them."""
    problem, times = request.problem, request.problem.times
    b, left = b.at(times[0]), left.at(times[0])
    if problem.site_order is not None:
        b, left = relabelled([b, left], problem.site_order)

    # An MPDO is truncated for what it is told to measure, and this one must hold a and b at once.
    joint = () if request.backend == "dense" else tuple(left * op * b for op in problem.operators)
    origin = start_evolver(request.backend, dataclasses.replace(problem, operators=joint))
    start = origin.diagnostics()
    rho = origin.state()._scaled(1 / start["trace"])
    pairings, messages = _pairings(problem, b, left)
    runs = [
        (weight, dataclasses.replace(problem, initial=part, operators=measured, is_state=False))
        for measured, source, c in pairings
        for weight, part in _parts(request.backend, source, rho, c)
    ]
    table = np.zeros((len(times), len(problem.operators)), complex)
    diagnostics = {key: np.full(len(times), float(value)) for key, value in start.items()}
    # Whether a boson overflows shows only in a state, so that is evolved too where it could.
    if request.monitored_sites:
        runs.append((0, dataclasses.replace(problem, initial=rho)))
    top_levels = np.zeros_like(table)
    with progress_bar(progress, len(runs) * len(times), "correlation", "time") as bar:
        for weight, run in runs:
            engine = start_evolver(request.backend, run)
            for index, (values, report) in enumerate(readings(engine, run)):
                require_sane(times[index], values)
                table[index] += weight * values
                top_levels[index] = values
                for key, column in diagnostics.items():
                    earlier = start[key] if key in _ADDITIVE else 0
                    column[index] = np.maximum(column[index], earlier + report[key])
                bar.update()

    record = Record(table, diagnostics, np.zeros((len(times), 0)))
    verdict = Verdict(problem, problem, Sizes(problem), record, inherited_error(problem))
    messages += verdict.warnings({})
    messages += boson_warnings(request.monitored_sites, request.observables.monitored(top_levels))
    return table, messages


def correlation(
    model: Model,
    state: Any,
    times: ArrayLike,
    a: Any,
    b: Any,
    *,
    left: Any = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = DEFAULT_TOL,
    progress: bool | None = None,
) -> np.ndarray:
    """⟨a(t) b(times[0])⟩ at each of the times: the mean of ``a`` in the evolved ``b rho``.

    Between operators that are odd in the fermions, such as c and cdag, odd jumps count with the
    sign that a fermionic bath gives them.

    Args:
        model: the Hamiltonian and the jump operators, which may be driven.
        state: the state at ``times[0]``, in any form that ``evolve`` takes. For a stationary
            correlation, pass ``steady_state(model)``.
        times: strictly increasing times.
        a: an operator, or a sequence of k operators for a result of shape (times, k).
        b: an operator. A driven ``a`` is read at t, and a driven ``b`` at ``times[0]``.
        left: an operator c, for ⟨c(times[0]) a(t) b(times[0])⟩; with c = adag, a = adag * a and
            b = a, that is the g2 of a mode before it is normalised.
        backend: ``"dense"``, ``"mpdo"``, or ``"auto"`` to choose by size.
        method: how to step in time, as for ``evolve``.
        truncation: how an MPDO's bonds are cut.
        tol: the error allowed to time stepping, relative to the sizes of ``a`` and ``b``.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.

    Returns:
        Complex values, of shape (times,) or (times, k).

    Raises:
        InputError: an argument is invalid, or the backend would ignore an option.
        ConvergenceError: the run breaks down, or its bond outgrows the memory.

    Examples:
        >>> qubit = tl.Chain([tl.Spin()])
        >>> Sp, Sm = qubit.op("Sp", 0), qubit.op("Sm", 0)
        >>> tl.correlation(tl.Model(None, [Sm]), tl.product_state(qubit, "u"), [0, 2], Sp, Sm).real
        array([1.    , 0.3679])
    """
    if a is None or b is None:
        raise InputError("correlation needs two operators a and b, for <a(t) b(times[0])>.")
    b = as_operator(b, checked_model(model).chain, "the operator b")
    left = (
        Operator(b.chain) + 1 if left is None else as_operator(left, b.chain, "the operator left")
    )
    request = checked_request(
        "correlation",
        model,
        state,
        times,
        observables={"a": a},
        backend=backend,
        method=method,
        truncation=truncation,
        tol=tol,
        array_library="numpy",
    )
    request = with_best_order(request, others=[b, left])
    if request.observables.functions:
        raise InputError("a must be an operator or a list of them, not a function.")
    table, messages = sooner_if_cold(
        lambda: _regression(request, b, left, progress), request, is_repeatable=True
    )
    announce(messages)
    # A Hermitian observable is reported by its real part, but its correlation is complex.
    named = request.observables.named
    return np.asarray(named(table)["a"].real + 1j * named(-1j * table)["a"].real)
