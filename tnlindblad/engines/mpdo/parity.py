"""Shorter strings for fermionic jumps.

Where the state commutes with the parity P of all fermions, L P acts on it as L does. That turns a
jump's Jordan-Wigner string from the sites before it into one on those after it, so a bath at the
far end of a wire is as local as one at the near end, and TEBD can take it.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...states.convert import Initial
from ...system.dynamics import Part
from ...system.initial import ProductState, ThermalState
from ...system.operators import Operator
from ...system.sites import Fermion
from ...trains.train import Train, relative_distance
from ..base import Problem

_ROUNDING = 1e-12


def _parities(operator: Operator, fermions: set[int]) -> set[int]:
    """Those of its terms: 1 for even, -1 for odd, and 0 for neither."""

    def parity(matrix: np.ndarray) -> int:
        return int(not (matrix[0, 1] or matrix[1, 0])) - int(not matrix.diagonal().any())

    return {
        math.prod(parity(factor.matrix) for site, factor in term.factors if site in fermions)
        for term in operator._terms
    }


def _is_even(initial: Initial, fermions: set[int]) -> bool:
    if isinstance(initial, ThermalState):
        return _parities(initial.hamiltonian, fermions) <= {1}
    if isinstance(initial, ProductState):
        matrices = initial.density_matrices()
        return not any(matrices[site][0, 1] for site in fermions)
    cores, signs = initial._coefficients(), np.array([[1], [1], [-1], [-1]])
    flipped = [signs * core if site in fermions else core for site, core in enumerate(cores)]
    return relative_distance(Train.from_cores(cores), Train.from_cores(flipped)) <= _ROUNDING


def _span(operator: Operator) -> int:
    sites = [site for term in operator._terms for site, _ in term.factors]
    return max(sites, default=0) - min(sites, default=0)


def with_short_strings(problem: Problem) -> tuple[Part, ...]:
    """The problem's parts, or others that do the same to its state."""
    chain, parts = problem.chain, problem.dynamics.parts
    fermions = {site for site, kind in enumerate(chain.sites) if isinstance(kind, Fermion)}
    jumps = [jump for part in parts for jump in part.jumps]
    if (
        not fermions
        or max(map(_span, jumps), default=0) <= 1
        or not all(_parities(part.hamiltonian, fermions) <= {1} for part in parts)
        or not all(_parities(jump, fermions) in ({1}, {-1}) for jump in jumps)
        or not _is_even(problem.initial, fermions)
    ):
        return parts
    parity = math.prod(chain.op(np.diag([1, -1]), site) for site in sorted(fermions))

    def shorter(jump: Operator) -> Operator:
        return min(jump, jump * parity, key=_span)

    return tuple(dataclasses.replace(p, jumps=tuple(map(shorter, p.jumps))) for p in parts)
