"""b rho as a sum of Hermitian MPDOs."""

from __future__ import annotations

import math

from ...states.base import State
from ...states.mpdo import MPDOState
from ...system.operators import Operator
from ...trains.builder import build_mpo
from ...trains.linalg import EXACT
from ...trains.product import MPO, Summand, compressed_sum
from ...trains.train import Train
from ..base import HermitianPart
from .generator import left_products


def hermitian_parts(b: Operator, state: State) -> list[HermitianPart]:
    dims = [dim**2 for dim in state.chain.dims]
    train = Train.from_cores(state._coefficients())
    parts: list[HermitianPart] = []
    for phase in (1, 1j):
        mpo = build_mpo(left_products(b / phase), dims, real_part=True)
        half = compressed_sum([Summand(1.0, MPO(mpo), train)], EXACT)
        if scale := math.exp(half.log_norm - train.log_norm):
            half.log_norm = train.log_norm
            parts.append((phase * scale, MPDOState(state.chain, half.scaled_cores())))
    return parts
