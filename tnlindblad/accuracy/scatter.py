"""How far trajectories can scatter, which matters wherever they have not yet done so."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..runs.request import Request
from ..states.convert import Initial
from ..system.initial import ProductState
from ..system.operators import Operator
from ..system.terms import Factor, term_norm


@functools.lru_cache(256)
def _is_positive(factor: Factor) -> bool:
    matrix = factor.matrix
    return bool(np.allclose(matrix, matrix.conj().T) and np.linalg.eigvalsh(matrix)[0] > -1e-12)


def _spread(operator: Operator) -> float:
    """The most that an event at one site can change the expectation value."""
    if operator._matrix is not None:
        diagonal = operator._matrix.diagonal()
        radius = (abs(operator._matrix).sum(axis=1) - np.abs(diagonal)).max()
        return float(np.ptp(diagonal.real) + np.ptp(diagonal.imag) + 2 * radius)
    by_site = np.zeros(len(operator.chain))
    for term in operator._terms:
        width = term_norm(term) * (1 if all(_is_positive(f) for _, f in term.factors) else 2)
        by_site[[site for site, _ in term.factors]] += width
    return float(by_site.max())


def _norm(operator: Operator) -> float:
    """A bound on the norm, leaving out a multiple of the identity, which no error moves."""
    if operator._matrix is not None:
        return _spread(operator) / 2
    return sum(term_norm(term) for term in operator._terms if term.factors)


def _is_pure(initial: Initial) -> bool:
    if isinstance(initial, ProductState):
        return all(len(weights) == 1 for weights, _ in initial.mixtures())
    return getattr(initial, "_is_pure", False)


def scatter_info(request: Request) -> dict[str, Any]:
    problem = request.problem

    def by_name(size: Callable[[Operator], float]) -> dict[str, np.ndarray]:
        sizes = np.tile([size(op) for op in problem.operators], (len(problem.times), 1))
        return request.observables.bounds(sizes)

    first_random_time = 0
    if _is_pure(problem.initial):
        first_random_time = 1 if problem.has_jumps else len(problem.times)
    for t, operations in problem.dynamics.timeline.moments.items():
        if any(operation.is_random for operation in operations):
            first_random_time = min(first_random_time, int(problem.times.searchsorted(t)))
    # Nothing is known of a function before it has been called.
    unknown = dict.fromkeys(request.observables.functions, 1.0)
    return {
        "spread": {name: values.max(axis=0).tolist() for name, values in by_name(_spread).items()}
        | unknown,
        "norms": {name: float(values.max()) for name, values in by_name(_norm).items()} | unknown,
        "first_random_time": first_random_time,
    }
