"""The steady state and the decay rates of a model whose rates lie far apart.

Both come from the Lindbladian as a sparse matrix, whose entries keep a slow rate wherever no fast
one is added to it. So the error of a result can be judged from the entries that it rests on, not
from the largest of all. LU decomposition resolves each slow rate beside the fast ones, and every
decay rate gets its own rounding error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnlindblad._resources import free_memory
from tnlindblad.numerics.steps import EPSILON

from ...base import Tick
from ..liouvillian.sectors import Matrices, Sparse, members
from .blocks import ChargeSector

_MOST_ENTRIES = 2e7  # About 400 MB.
_LARGEST_FACTORISED = 4096  # The dense factors then take 256 MB.
_REFINEMENTS = 3
_ROUNDING_DRAWS = 4  # The error is needed only roughly.
# Both sets of eigenvectors of a block of this size take about a minute.
_LARGEST_BLOCK = 2048
# A backward error of a few epsilon, times the condition that eigenvalues of such blocks have.
_BLUR = 100 * EPSILON


class _SparseLindbladian(NamedTuple):
    """Both act on rho flattened row by row."""

    matrix: Sparse
    rounding: Sparse
    """The error of each entry, apart from that of the frequencies on the diagonal."""


def _superoperator_of(matrices: Matrices) -> _SparseLindbladian | None:
    """``None`` if it is too large to form."""
    no_jump, dimension = matrices.no_jump, matrices.no_jump.shape[0]
    if 2 * dimension * no_jump.nnz + sum(jump.nnz**2 for jump in matrices.jumps) > _MOST_ENTRIES:
        return None

    def assembled(no_jump: Sparse, jumps: list[Sparse]) -> Sparse:
        identity = scipy.sparse.eye_array(dimension)
        pairs = [(no_jump, identity), (identity, no_jump), *((jump, jump) for jump in jumps)]
        total = Sparse(sum(scipy.sparse.kron(a, b.conj(), format="csr") for a, b in pairs))
        total.eliminate_zeros()
        return total

    energies = scipy.sparse.diags_array(1j * no_jump.diagonal().imag)
    sizes = assembled(abs(no_jump - energies), [abs(jump) for jump in matrices.jumps])
    return _SparseLindbladian(assembled(no_jump, list(matrices.jumps)), EPSILON * sizes)


def factorised_state(sector: ChargeSector) -> tuple[np.ndarray, float] | None:
    """The state and the norm of its error, which is infinite if the equations are singular.

    ``None`` if they are too many.
    """
    if sector.size > _LARGEST_FACTORISED or 32 * sector.size**2 > free_memory():
        return None
    if (whole := _superoperator_of(sector.blocks.matrices)) is None:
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


def _block_rates(block: np.ndarray, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    block = block - 1j * np.median(block.diagonal().imag) * np.eye(len(block))
    values, left, right = scipy.linalg.eig(block, left=True)
    frequencies = block.diagonal().imag[:, None] - values.imag
    block_norm = np.abs(block).sum(axis=1).max() + rounding.max() / EPSILON
    np.fill_diagonal(block, block.diagonal().real)
    # First-order perturbation theory, with the defect of each pair as the perturbation. The
    # frequency comes off the diagonal first, so that its rounding stays out of the real part.
    defects = block @ right + (1j * frequencies - values.real) * right
    overlaps = (left.conj() * right).sum(axis=0)
    overlaps[np.abs(overlaps) < EPSILON] = EPSILON
    shifts = (left.conj() * defects).sum(axis=0) / overlaps
    noise = rounding @ np.abs(right) + EPSILON * np.abs(frequencies * right)
    errors = (np.abs(left) * noise).sum(axis=0) / np.abs(overlaps)
    # The second order is the defect of one eigenvector times that of the other, over the distance
    # to the next mode.
    distances = np.abs(np.subtract.outer(values, values))
    np.fill_diagonal(distances, np.inf)
    leaks = np.linalg.norm(defects, axis=0) / np.abs(overlaps)
    others = np.maximum(leaks, EPSILON * block_norm) + np.finfo(float).tiny
    errors += leaks * others / np.maximum(distances.min(axis=0), others)
    is_sharper = errors < _BLUR * block_norm
    return -(values + shifts * is_sharper).real, np.where(is_sharper, errors, _BLUR * block_norm)


def decay_rates(matrices: Matrices, tick: Tick) -> tuple[np.ndarray, np.ndarray] | None:
    """The rates and their errors, or ``None`` if the model is too large.

    Ordered by which elements of rho feed which, the Lindbladian is block triangular. So each block
    on the diagonal has its own eigenvalues, untouched by the scales of the others.
    """
    if (whole := _superoperator_of(matrices)) is None:
        return None
    labels = connected_components(abs(whole.matrix), connection="strong")[1]
    counts = np.bincount(labels)
    if counts.max() > _LARGEST_BLOCK:
        return None
    rates, errors = -whole.matrix.diagonal().real, whole.rounding.diagonal()
    for places in members(labels):
        if len(places) > 1:
            tick()
            block, rounding = (part[places][:, places].toarray() for part in whole)
            rates[places], errors[places] = _block_rates(block, rounding)
    return rates, errors
