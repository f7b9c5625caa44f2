"""Whatever a user hands a solver as its state, checked and in one of the package's own forms."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._resources import require_memory
from ..errors import InputError
from ..system.chain import Chain
from ..system.foreign import (
    as_operator,
    check_stated_dims,
    fits_undivided_chain,
    fits_unnamed_chain,
    is_mpo,
    is_mps,
    quimb_tensors,
)
from ..system.initial import ProductState, ThermalState, checked_state_array
from ..system.operators import Operator
from .base import State
from .dense import DenseState, KetEnsemble
from .lpdo import LPDOState
from .mpdo import MPDOState
from .mps import MPSEnsemble
from .reordered import ReorderedEnsemble, ReorderedMPDO

Initial = ProductState | ThermalState | State

STATE_KINDS: dict[str, type[State]] = {
    kind._kind: kind
    for kind in (
        DenseState,
        KetEnsemble,
        MPDOState,
        MPSEnsemble,
        LPDOState,
        ReorderedMPDO,
        ReorderedEnsemble,
    )
}
"""Each form of state by its name in stored files."""


def _regrouped(state: ProductState | State, chain: Chain) -> State:
    """The same vectors or matrix, on a chain that divides the Hilbert space differently."""
    if isinstance(state, KetEnsemble | MPSEnsemble | ReorderedEnsemble):
        return KetEnsemble(chain, state._kets()[1])
    if isinstance(state, State):
        return DenseState(chain, state.to_dense())
    if all(factor.ndim == 1 for factor in state.factors):
        return KetEnsemble(chain, functools.reduce(np.kron, state.factors)[None])
    require_memory(
        32 * math.prod(chain.dims) ** 2, "this state", "give the model its sites with chain="
    )
    return DenseState(chain, functools.reduce(np.kron, state.density_matrices()))


def _with_error_of(original: ProductState | State, copy: State) -> State:
    copy.info = dict(getattr(original, "info", {}))
    return copy


def _on_chain(state: ProductState | State, chain: Chain, what: str) -> ProductState | State:
    if state.chain == chain:
        return state
    if not fits_unnamed_chain(state.chain, chain):
        if fits_undivided_chain(state.chain, chain):
            return _with_error_of(state, _regrouped(state, chain))
        raise InputError(f"{what} is on {state.chain!r}, but the model is on {chain!r}.")
    if isinstance(state, ProductState):
        return ProductState(chain, state.factors)
    return _with_error_of(state, state._from_arrays(chain, state._arrays()))


def as_initial(state: Any, chain: Chain, what: str = "the initial state") -> Initial:
    if isinstance(state, ThermalState):
        hamiltonian = as_operator(state.hamiltonian, chain, "the thermal state's Hamiltonian")
        return ThermalState(hamiltonian, state.beta)
    if isinstance(state, ProductState | State):
        return _on_chain(state, chain, what)
    if state is None or isinstance(state, str | Operator):
        raise InputError(
            f"{what} must be product_state(chain, levels), thermal_state(H, beta), a State, a ket "
            f"or a density matrix; got {state!r:.80}."
        )
    check_stated_dims(state, chain, what)
    if is_mps(state):
        return MPSEnsemble._from_user(chain, quimb_tensors(state, what), what)
    if is_mpo(state):
        return MPDOState._from_user(chain, quimb_tensors(state, what), what)
    array = checked_state_array(state, math.prod(chain.dims), what)
    return KetEnsemble(chain, array[None]) if array.ndim == 1 else DenseState(chain, array)
