"""b rho left as a sum of Hermitian matrices."""

from __future__ import annotations

import math

import numpy as np

from tnlindblad._resources import require_memory
from tnlindblad.states.base import State
from tnlindblad.states.dense import DenseState
from tnlindblad.system.operators import Operator

from ...base import HermitianPart


def hermitian_parts(b: Operator, state: State, left: Operator) -> list[HermitianPart]:
    what = f"a dense correlation on {len(state.chain)} sites"
    require_memory(80 * math.prod(state.chain.dims) ** 2, what, 'use backend="mpdo"')
    matrix = state.to_dense()
    product = b.to_sparse() @ matrix @ left.to_sparse()
    parts: list[HermitianPart] = []
    for phase in (1, 1j):
        part = (product / phase + (product / phase).conj().T) / 2
        if scale := float(np.linalg.norm(part) / np.linalg.norm(matrix)):
            parts.append((phase * scale, DenseState(state.chain, part / scale)))
    return parts
