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
from ...system.initial import ProductState, ThermalState, pure_components
from ...tn.evolution.tebd.splitting import OMELYAN
from ...tn.tensors import decompose, direct_sum
from .purification import Limits, Purification, PurifiedUpdate
from .stepper import PurificationStepper, bond_generator

_LARGEST_DIAGONALISED = 2**11


def _root(matrix: np.ndarray) -> np.ndarray:
    """Rows that are kets whose projectors add up to the matrix."""
    weights, kets = pure_components(matrix, 'backend="lpdo" needs', 'backend="mpdo"')
    return np.asarray(np.sqrt(weights)[:, None] * kets)


def _from_kets(kets: np.ndarray, dims: tuple[int, ...]) -> list[np.ndarray]:
    """The index of the kets becomes the Kraus leg of site 0."""
    require_memory(64 * kets.size, "purifying the initial state", 'use backend="mpdo"')
    first, *rest = decompose(kets.astype(complex).reshape(len(kets) * dims[0], *dims[1:]))
    return [first.reshape(1, len(kets), dims[0], -1).swapaxes(1, 2), *(c[:, :, None] for c in rest)]


def _from_members(members: list[list[np.ndarray]]) -> list[np.ndarray]:
    count = len(members)
    bond = sum(max(map(len, tensors)) for tensors in members)
    what = f"purifying {count} matrix product states"
    require_memory(64 * bond**2 * len(members[0]), what, "use fewer of them, or trajectories")
    labelled = [
        [np.kron(tensors[0], np.eye(count)[k][:, None]), *tensors[1:]]
        for k, tensors in enumerate(members)
    ]
    first, *rest = direct_sum(labelled)
    return [first.reshape(1, -1, count, first.shape[2]), *(tensor[:, :, None] for tensor in rest)]


def _tensors_of(initial: Initial) -> list[np.ndarray]:
    dims = initial.chain.dims
    if isinstance(initial, ThermalState):
        return [np.eye(dim)[None, :, :, None] for dim in dims]
    if isinstance(initial, ProductState):
        roots = (f[None] if f.ndim == 1 else _root(f) for f in initial.factors)
        return [root.T[None, :, :, None] for root in roots]
    if isinstance(initial, LPDOState):
        return initial._tensors
    if isinstance(initial, MPSEnsemble):
        return _from_members([list(tensors) for tensors in initial._members])
    if isinstance(initial, KetEnsemble):
        return _from_kets(initial._kets()[1], dims)
    if math.prod(dims) > _LARGEST_DIAGONALISED:
        raise InputError(
            f'backend="lpdo" cannot purify a general density operator on {len(dims)} sites; start '
            'from a product state, a thermal state, a ket or an LPDO, or use backend="mpdo".'
        )
    return _from_kets(_root(initial.to_dense()), dims)


def purify(initial: Initial, limits: Limits, tol: float) -> Purification:
    """The state within the limits. Its budget has the errors of preparing it."""
    tensors = [tensor.astype(complex) for tensor in _tensors_of(initial)]
    state, last = Purification(tensors, 0), len(tensors) - 1
    state.normalise_centre()
    state.restore_gauge(last)
    if isinstance(initial, ThermalState) and initial.beta:
        # X = exp(-beta H / 2), whose Kraus legs are as large as the sites.
        duration, sign = abs(initial.beta) / 2, -math.copysign(1, initial.beta)
        what = "Hamiltonian of the thermal state"
        generator = bond_generator([initial.hamiltonian], sign, None, what)
        stepper = PurificationStepper(generator, None, OMELYAN, limits, None, tol / duration)
        stepper.advance(state, 0.0, duration)
        state.budget = state.budget.errors_only()
    state.move_centre(last)
    PurifiedUpdate(state, limits).sweep(dict.fromkeys(range(last)), dict.fromkeys(range(last + 1)))
    return state
