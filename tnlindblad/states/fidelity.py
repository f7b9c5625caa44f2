"""The fidelity of any two states. Importing this gives ``State.fidelity`` its means."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._resources import require_memory
from ..errors import AccuracyWarning
from ..system.initial import ProductState, ThermalState
from ..tn.arrays import contract
from ..tn.tensors import decompose
from ..tn.truncation.svd import UNLIMITED
from .base import NOTABLE_NEGATIVE, State
from .basis import matrix_tensors
from .convert import Initial, as_initial
from .dense import DenseState, KetEnsemble
from .lpdo import LPDOState
from .mpdo import MPDOState
from .mps import MPSEnsemble
from .reordered import ReorderedState, with_sites_moved

_REMEDY = "compare with a pure state, or compare reduced() states"


def _ket_tensors(state: Initial) -> Sequence[np.ndarray] | None:
    """Those of a state that is held as a single vector."""
    if isinstance(state, ProductState):
        kets = [kets for _, kets in state.mixtures()]
        return [ket[..., None] for ket in kets] if all(len(ket) == 1 for ket in kets) else None
    if not (isinstance(state, State) and state._is_pure):
        return None
    if isinstance(state, KetEnsemble):
        return decompose(state._members[0].reshape(state.chain.dims))
    own = state._in_user_order() if isinstance(state, ReorderedState) else state
    return list(own._members[0])  # type: ignore[union-attr]


def _with_purification(ket: Sequence[np.ndarray], tensors: Sequence[np.ndarray]) -> float:
    environment = np.ones((1, 1, 1, 1))
    for psi, x in zip(ket, tensors, strict=True):
        overlap = contract("apA,bpkB->abkAB", psi.conj(), x)
        environment = contract("abcd,abkAB,cdkCD->ABCD", environment, overlap, overlap.conj())
    return float(environment.real.item())


def _with_ket(ket: Sequence[np.ndarray], state: Initial) -> float:
    """<ket|state|ket>."""
    pure = MPSEnsemble(state.chain, [ket])
    if isinstance(state, ReorderedState):
        moved: Any = with_sites_moved(pure, state._order, UNLIMITED)[0]
        return _with_ket(moved._members[0], state._inner)
    if isinstance(state, MPSEnsemble):
        return float(np.mean([abs(state._overlap(ket, member)) ** 2 for member in state._members]))
    if isinstance(state, LPDOState):
        return _with_purification(ket, state._tensors)
    if isinstance(state, MPDOState | ProductState):
        if isinstance(state, MPDOState):
            state._warn_if_unresolved("the fidelity", state._on_sites(range(len(ket))))
            operators = matrix_tensors(state._tensors)
        else:
            operators = [matrix[None, :, :, None] for matrix in state.density_matrices()]
        environment = np.ones((1, 1, 1))
        for psi, operator in zip(ket, operators, strict=True):
            environment = contract("bwa,apA,wqpW,bqB->BWA", environment, psi, operator, psi.conj())
        return float(environment.real.item())
    vector = pure._kets()[1][0]
    if isinstance(state, DenseState):
        return float((vector.conj() @ state.to_dense() @ vector).real)
    return float(np.linalg.norm(_root(state).conj() @ vector) ** 2)


def _positive_part(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, vectors = np.linalg.eigh(matrix)
    if (negative := -weights[weights < 0].sum()) > NOTABLE_NEGATIVE:
        warnings.warn(
            f"a state has negative eigenvalues of weight {negative:.1e}, which the fidelity leaves "
            "out; compute it more accurately, or compare with a pure state.",
            AccuracyWarning,
            stacklevel=5,
        )
    return weights[weights > 0], vectors.T[weights > 0]


def _root(state: Initial) -> np.ndarray:
    """Rows whose projectors add up to the state."""
    if isinstance(state, KetEnsemble | MPSEnsemble):
        weights, kets = state._kets()
        return np.asarray(np.sqrt(weights)[:, None] * kets)
    require_memory(80 * math.prod(state.chain.dims) ** 2, "the fidelity of mixed states", _REMEDY)
    if isinstance(state, ThermalState):
        weights, kets = state.mixture()
    elif isinstance(state, ProductState):
        weights, kets = _positive_part(functools.reduce(np.kron, state.density_matrices()))
    else:
        weights, kets = _positive_part(state.to_dense())
    return np.asarray(np.sqrt(weights)[:, None] * kets)


def fidelity(state: State, given: Any) -> float:
    other = as_initial(given, state.chain, "the other state")
    if isinstance(state, ReorderedState) and getattr(other, "_order", None) == state._order:
        return fidelity(state._inner, other._inner)  # type: ignore[union-attr]
    for first, second in ((other, state), (state, other)):
        if (ket := _ket_tensors(first)) is not None:
            return _with_ket(ket, second)
    return float(np.linalg.svd(_root(state).conj() @ _root(other).T, compute_uv=False).sum() ** 2)


State._fidelity = fidelity
