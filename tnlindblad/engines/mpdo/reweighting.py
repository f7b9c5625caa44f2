"""How much to favour short operator strings, and what truncation then does to a measured value.

A plain SVD minimises the Frobenius error, which on a long chain gives away the trace and the local
observables. Weights protect those, and in exchange magnify the error of wide observables.
"""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError
from ...methods import TDVP
from ...states.basis import Weights
from ...states.mpdo import supports
from ...system.hermiticity import non_hermitian_part
from ...system.terms import product_term
from ..base import Problem

# Measured on XX and XXZ chains. A larger locality can do better still on local values, but lets
# the default cutoff cost more than 1e-5.
_LOCALITY = 2.0
_WEAKEST_USEFUL_LOCALITY = 1.5
_COHERENCE = 1.4
_REWEIGHT = 3.0
_MOST_MAGNIFICATION = 8.0
# On larger spaces even the cutoff of a plain SVD shows in local values.
_LARGEST_PLAIN = 2**12
_SHORT_RANGE = 2


def _measured(problem: Problem) -> set[tuple[int, ...]]:
    """With nothing to measure, it is the whole state that the user is after."""
    return supports(problem.operators) or {tuple(range(len(problem.chain)))}


def _is_short_range(problem: Problem) -> bool:
    # The drift is free of the strings that fermionic jumps carry, which couple nothing.
    drifts = [part.drift() for part in problem.dynamics.parts]
    return all(sites[-1] - sites[0] <= _SHORT_RANGE for sites in supports(drifts))


def _conserves_charge(problem: Problem) -> bool:
    """Whether the Hamiltonian keeps the sum of the levels, which makes populations slow."""

    def rotated(matrix: np.ndarray) -> np.ndarray:
        phases = np.exp(1j * np.arange(len(matrix)))
        return np.asarray(matrix * np.outer(phases, phases.conj()))

    for part in problem.dynamics.parts:
        products = part.hamiltonian._products()
        terms = (product_term(c, ((i, rotated(m)) for i, m in factors)) for c, factors in products)
        change = part.hamiltonian._with_terms(terms) - part.hamiltonian
        # The change is Hermitian, so i times it is Hermitian only if it vanishes.
        if non_hermitian_part(1j * change, max((abs(c) for c, _ in products), default=0.0)):
            return False
    return True


def _with_locality(problem: Problem, reweight: float, locality: float) -> Weights:
    favours_populations = locality != 1 and _conserves_charge(problem)
    return Weights(reweight, locality, _COHERENCE if favours_populations else 1.0)


def choose_weights(problem: Problem) -> Weights:
    truncation, is_tdvp = problem.truncation, isinstance(problem.method, TDVP)
    if truncation.reweight is not None or truncation.locality is not None:
        if is_tdvp and truncation.locality not in (None, 1):
            raise InputError("TDVP does not take locality; use reweight, or Taylor() or TEBD().")
        return _with_locality(problem, truncation.reweight or 1.0, truncation.locality or 1.0)
    if not problem.cap_can_bind and math.prod(problem.chain.dims) <= _LARGEST_PLAIN:
        return Weights()
    measured = _measured(problem)
    distance = max(1, *(sites[-1] - sites[0] for sites in measured))
    locality = min(_LOCALITY, _MOST_MAGNIFICATION ** (2 / distance))
    if locality >= _WEAKEST_USEFUL_LOCALITY and not is_tdvp and _is_short_range(problem):
        return _with_locality(problem, 1.0, round(locality, 3))
    per_site = _MOST_MAGNIFICATION ** (1 / max(map(len, measured)))
    return Weights(reweight=min(_REWEIGHT, round(per_site + math.sqrt(per_site**2 - 1), 3)))


def sensitivity(problem: Problem, weights: Weights) -> float:
    """The error of a measured value over the discarded amplitude per bond.

    The two powers are fits to spin chains, good to a factor of about five.
    """
    local = max(1.0, (weights.reweight / 2) ** 4) * max(1.0, (weights.locality / 1.9) ** 8)
    return max(local, *map(weights.magnification, _measured(problem)))
