"""Shorter strings for fermionic jumps.

Where the state commutes with the parity P of all fermions, L P acts on it as L does. That turns a
jump's Jordan-Wigner string from the sites before it into one on those after it, so a bath at the
far end of a wire is as local as one at the near end, and TEBD can take it. The operator that a
correlation carries may anticommute with P instead, and then L rho L† also changes its sign.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ...states.convert import Initial
from ...system.analysis.symmetry import fermion_sites, parity_of, parity_operator
from ...system.dynamics import Part
from ...system.initial import ProductState, ThermalState
from ...system.operators import Operator
from ...tn.mps import MPS, relative_distance
from ..base import Problem

_ROUNDING = 1e-12


def _state_parity(initial: Initial, fermions: set[int]) -> int:
    """The sign in P rho P = +-rho, or 0 if neither holds."""
    if isinstance(initial, ThermalState):
        return int(parity_of(initial.hamiltonian) == 1)
    if isinstance(initial, ProductState):
        matrices = initial.density_matrices()
        return int(not any(matrices[site][0, 1] for site in fermions))
    tensors, signs = initial._coefficients(), np.array([[1], [1], [-1], [-1]])
    flipped = [
        signs * tensor if site in fermions else tensor for site, tensor in enumerate(tensors)
    ]
    for sign in (1, -1):
        image = MPS.from_tensors([sign * flipped[0], *flipped[1:]])
        if relative_distance(MPS.from_tensors(tensors), image) <= _ROUNDING:
            return sign
    return 0


def _span(operator: Operator) -> int:
    sites = [site for term in operator._terms for site, _ in term.factors]
    return max(sites, default=0) - min(sites, default=0)


def with_short_strings(problem: Problem) -> tuple[Part, ...]:
    """The problem's parts, or others that do the same to its state."""
    chain, parts = problem.chain, problem.dynamics.parts
    fermions = set(fermion_sites(chain))
    jumps = [jump for part in parts for jump in part.jumps]
    if (
        not fermions
        or max(map(_span, jumps), default=0) <= 1
        or not all(parity_of(part.hamiltonian) == 1 for part in parts)
        or not all(map(parity_of, jumps))
        or not (sign := _state_parity(problem.initial, fermions))
    ):
        return parts
    parity = parity_operator(chain)

    def shortened(part: Part) -> Part:
        jumps = tuple(min(jump, jump * parity, key=_span) for jump in part.jumps)
        turned = (k for k, jump in enumerate(jumps) if jump is not part.jumps[k])
        return dataclasses.replace(part, jumps=jumps, negated=tuple(turned) if sign < 0 else ())

    return tuple(map(shortened, parts))
