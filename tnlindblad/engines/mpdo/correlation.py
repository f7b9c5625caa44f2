"""b rho left as a sum of Hermitian MPDOs."""

from __future__ import annotations

import math

from ...states.base import State
from ...states.mpdo import MPDOState
from ...system.operators import Operator
from ...tn.mpo import build_mpo
from ...tn.mps import MPS
from ...tn.product import MPO, Summand, compressed_sum
from ...tn.truncation.svd import EXACT
from ..base import HermitianPart
from .generator import sandwich_products


def hermitian_parts(b: Operator, state: State, left: Operator) -> list[HermitianPart]:
    dims = [dim**2 for dim in state.chain.dims]
    mps = MPS.from_tensors(state._coefficients())
    parts: list[HermitianPart] = []
    for phase in (1, 1j):
        mpo = build_mpo(sandwich_products(b / phase, left), dims, real_part=True)
        half = compressed_sum([Summand(1.0, MPO(mpo), mps)], EXACT)
        if scale := math.exp(half.log_norm - mps.log_norm):
            half.log_norm = mps.log_norm
            parts.append((phase * scale, MPDOState(state.chain, half.scaled_tensors())))
    return parts
