"""Pure states, drawn at random, that mix to the initial state."""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError
from ...methods import Method
from ...states.convert import Initial
from ...states.mpdo import MPDOState
from ...states.mps import MPSEnsemble
from ...system.initial import ProductState, ThermalState
from ...tn.mps import MPS
from ...tn.tensors import decompose
from ...tn.truncation.svd import TruncationRule
from ..base import draw
from .metts import BURN_IN, METTS, product_mps

# An MPDO has no local decomposition into pure states, so it has to be diagonalised whole.
_LARGEST_DIAGONALISED = 2**12


class InitialSampler:
    def __init__(
        self, initial: Initial, method: Method | None, cut: TruncationRule, tol: float
    ) -> None:
        self._initial = initial
        self._cut = cut
        self.settings: dict[str, object] = {}
        if isinstance(initial, ThermalState):
            self._metts = METTS(initial, method, cut, tol)
            self.settings["metts_burn_in"] = 0 if self._metts.is_direct else BURN_IN
            self.is_pure = False
        elif isinstance(initial, ProductState):
            self._mixtures = initial.mixtures()
            self.is_pure = all(len(weights) == 1 for weights, _ in self._mixtures)
        elif isinstance(initial, MPSEnsemble):
            self.is_pure = len(initial._members) == 1
        else:
            if (
                isinstance(initial, MPDOState)
                and math.prod(initial.chain.dims) > _LARGEST_DIAGONALISED
            ):
                raise InputError(
                    f"trajectories cannot draw pure states from an MPDO on {len(initial.chain)} "
                    "sites; start them from a product state, a thermal state or an MPS, "
                    "or use evolve."
                )
            self._weights, self._kets = initial._kets()
            self.is_pure = len(self._weights) == 1

    def sample(self, rng: np.random.Generator) -> MPS:
        initial = self._initial
        if isinstance(initial, ThermalState):
            return self._metts.sample(rng)
        if isinstance(initial, ProductState):
            return product_mps([kets[draw(p.cumsum(), rng)] for p, kets in self._mixtures])
        if isinstance(initial, MPSEnsemble):
            tensors = initial._members[rng.integers(len(initial._members))]
        else:
            ket = self._kets[draw(self._weights.cumsum(), rng)]
            tensors = decompose(ket.reshape(initial.chain.dims))
        mps = MPS.from_tensors([np.asarray(tensor, complex) for tensor in tensors])
        mps.compress(self._cut)
        mps.log_norm = 0.0
        return mps
