"""The steady state by LU decomposition, which resolves each slow rate beside the fast ones."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from tnlindblad._resources import free_memory
from tnlindblad.numerics.steps import EPSILON

from ..liouvillian.sparse import LARGEST_FACTORISED, superoperator_of
from .blocks import ChargeSector

_REFINEMENTS = 3
_ROUNDING_DRAWS = 4  # The error is needed only roughly.


def factorised_state(sector: ChargeSector) -> tuple[np.ndarray, float] | None:
    """The state and the norm of its error, which is infinite if the equations are singular.

    ``None`` if they are too many.
    """
    if sector.size > LARGEST_FACTORISED or 32 * sector.size**2 > free_memory():
        return None
    if (whole := superoperator_of(sector.blocks.matrices)) is None:
        return None
    kets, bras = sector.basis_states()
    places = kets * sector.blocks.dimension + bras
    matrix, rounding = (part[places][:, places] for part in whole)
    rounding = rounding + EPSILON * abs(matrix)
    # The equations of the populations add up to zero, so one of them can give way to the trace.
    # That of the fastest holds the most rounding.
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    spare, sizes = np.where(kets == bras, sizes, -1).argmax(), np.where(sizes > 0, sizes, 1.0)
    equations = matrix.toarray()
    equations /= sizes[:, None]
    equations[spare] = kets == bras
    factors, pivots, is_singular = scipy.linalg.lapack.zgetrf(equations)
    state = np.zeros(sector.size, complex)
    if is_singular:
        return state, math.inf
    for _ in range(_REFINEMENTS):
        defect = -(equations @ state)
        defect[spare] += 1
        state += (step := scipy.linalg.lu_solve((factors, pivots), defect))
    noise = np.random.default_rng(0).normal(size=(sector.size, _ROUNDING_DRAWS))
    noise *= (rounding @ np.abs(state) / sizes)[:, None]
    noise[spare] = EPSILON
    blur = np.linalg.norm(scipy.linalg.lu_solve((factors, pivots), noise), axis=0).max()
    return state, float(max(blur, np.linalg.norm(step)))
