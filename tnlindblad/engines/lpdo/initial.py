"""Initial states as purifications."""

from __future__ import annotations

import math

import numpy as np

from ..._resources import require_memory
from ...errors import InputError
from ...states.convert import Initial
from ...states.dense import KetEnsemble
from ...states.lpdo import LPDOState
from ...states.mps import MPSEnsemble
from ...system.dynamics import Part
from ...system.initial import STATE_TOLERANCE, ProductState, ThermalState
from ...trains.cores import decompose, direct_sum
from ...trains.splitting import OMELYAN
from .purification import Limits, Purification
from .stepper import Stepper
from .terms import LocalTerms

_LARGEST_DIAGONALISED = 2**11


def _root(matrix: np.ndarray) -> np.ndarray:
    """Rows that are kets whose projectors add up to the matrix."""
    weights, vectors = np.linalg.eigh(matrix)
    if (negative := -weights[weights < 0].sum()) > len(weights) * STATE_TOLERANCE + 1e-6:
        raise InputError(
            f'backend="lpdo" needs a positive initial state, but its negative eigenvalues add up '
            f'to {negative:.3g}; compute it more accurately, or use backend="mpdo".'
        )
    kept = weights > 1e-15
    return np.asarray((vectors[:, kept] * np.sqrt(weights[kept])).T)


def _from_kets(kets: np.ndarray, dims: tuple[int, ...]) -> list[np.ndarray]:
    """The index of the kets becomes the Kraus leg of site 0."""
    require_memory(64 * kets.size, "purifying the initial state", 'use backend="mpdo"')
    first, *rest = decompose(kets.astype(complex).reshape(len(kets) * dims[0], *dims[1:]))
    return [first.reshape(1, len(kets), dims[0], -1).swapaxes(1, 2), *(c[:, :, None] for c in rest)]


def _from_members(members: list[list[np.ndarray]]) -> list[np.ndarray]:
    count = len(members)
    bond = sum(max(map(len, cores)) for cores in members)
    what = f"purifying {count} matrix product states"
    require_memory(64 * bond**2 * len(members[0]), what, "use fewer of them, or trajectories")
    labelled = [
        [np.kron(cores[0], np.eye(count)[k][:, None]), *cores[1:]]
        for k, cores in enumerate(members)
    ]
    first, *rest = direct_sum(labelled)
    return [first.reshape(1, -1, count, first.shape[2]), *(core[:, :, None] for core in rest)]


def _cores_of(initial: Initial) -> list[np.ndarray]:
    dims = initial.chain.dims
    if isinstance(initial, ThermalState):
        return [np.eye(dim)[None, :, :, None] for dim in dims]
    if isinstance(initial, ProductState):
        roots = (f[None] if f.ndim == 1 else _root(f) for f in initial.factors)
        return [root.T[None, :, :, None] for root in roots]
    if isinstance(initial, LPDOState):
        return initial._cores
    if isinstance(initial, MPSEnsemble):
        return _from_members([list(cores) for cores in initial._members])
    if isinstance(initial, KetEnsemble):
        return _from_kets(initial._kets()[1], dims)
    if math.prod(dims) > _LARGEST_DIAGONALISED:
        raise InputError(
            f'backend="lpdo" cannot purify a general density operator on {len(dims)} sites; start '
            'from a product state, a thermal state, a ket or an LPDO, or use backend="mpdo".'
        )
    return _from_kets(_root(initial.to_dense()), dims)


def purify(initial: Initial, limits: Limits, tol: float) -> tuple[Purification, float]:
    """The state within the limits, and the time-step error of cooling it."""
    cores = [core.astype(complex) for core in _cores_of(initial)]
    cores[0] = cores[0] / np.linalg.norm(cores[0])
    state, last, error = Purification(cores), len(cores) - 1, 0.0
    state.move_centre(last)
    if isinstance(initial, ThermalState) and initial.beta:
        # X = exp(-beta H / 2), whose Kraus legs are as large as the sites.
        terms = LocalTerms.of([Part(initial.hamiltonian)], "Hamiltonian of the thermal state")
        duration, sign = abs(initial.beta) / 2, -math.copysign(1, initial.beta)
        stepper = Stepper(terms, None, OMELYAN, limits, None, tol / duration, sign)
        state = stepper.advance(state, 0.0, duration)
        error = stepper.control.step_error
    for site in range(last, -1, -1):
        state.apply_channel(site, None, limits)
        if site:
            state.apply_gate(site - 1, None, False, limits)
    return state, error
